// A quarter of a plate with a central hole, in mm. It is pulled along x.
r = {{radius}};
Point(1) = {0, 0, 0};
Point(2) = {r, 0, 0, r / 12};
Point(3) = {50, 0, 0, 3};
Point(4) = {50, 25, 0, 3};
Point(5) = {0, 25, 0, 2};
Point(6) = {0, r, 0, r / 24};
Line(1) = {2, 3};
Line(2) = {3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1, 2, 3, 4, 5};
Plane Surface(1) = {1};
// With `-setnumber mapped 1`, every radius has the same cells. Otherwise each is meshed anew.
DefineConstant[mapped = 0];
If (mapped)
  Transfinite Curve{1} = 21 Using Progression 1.2;
  Transfinite Curve{4} = 21 Using Progression 1 / 1.2;
  Transfinite Curve{2} = 9;
  Transfinite Curve{3} = 13;
  Transfinite Curve{5} = 21;
  Transfinite Surface{1} = {2, 3, 5, 6};
EndIf
Physical Surface("PLATE") = {1};
Mesh.ElementOrder = 2;
Mesh.SaveGroupsOfNodes = -1;  // a set of nodes for each line
