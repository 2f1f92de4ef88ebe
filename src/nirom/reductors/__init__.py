"""The methods of model reduction, one module or package for each. `registry` lists them."""
