# A stacked cube with its holes filled, and an inline between each two of its own.

input: stack.sgy

grid:
  refine: [1, 2]              # divides the bins along inlines, and across them

output: finer.sgy
