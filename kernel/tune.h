extern double tune[64];
#define T(i) tune[i]
