"""The paper's eight regressors. Each only trains, and hands over an operator form."""
