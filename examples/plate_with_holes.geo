// A 2 x 1 plate with three round holes, for Gmsh.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.5, 0.35, 0, 0.15};
Disk(3) = {1.0, 0.65, 0, 0.2};
Disk(4) = {1.55, 0.4, 0, 0.12};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2:4}; Delete;};

Physical Surface("steel") = {5};
Physical Curve("holes") = Curve In BoundingBox{0.1, 0.1, -1, 1.9, 0.9, 1};
Mesh.MeshSizeMax = 0.06;
Mesh.MeshSizeFromCurvature = 32;
