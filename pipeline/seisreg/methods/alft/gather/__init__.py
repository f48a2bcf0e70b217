"""One gather along a line: a Gaussian process whose prior is a sum of local dips, learnt from the gather."""
