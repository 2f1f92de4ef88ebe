"""Where the unknowns lie. Within nirom a state is a flat vector; users see arrays on grids and meshes."""
