"""Result tables in, one HTML file out."""
