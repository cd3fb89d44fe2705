"""Requirements files, in the syntax of stlx, RTAMT or Breach."""
