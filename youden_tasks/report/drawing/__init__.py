"""The panels of the figures. Each is a function that draws on the axes that it is given."""
