model Cooling "Newton's law. OpenModelica made Cooling_res.mat of it, for 0...2 s in 10 intervals."
  parameter Real k(unit = "1/s") = 1.5;
  Real T(unit = "K", start = 350, fixed = true) "Temperature";
  Real loss(unit = "K/s");
  Real gain(unit = "K/s");
equation
  loss = k * (T - 300);
  gain = -loss;
  der(T) = gain;
end Cooling;
