# The plan behind the last command, in the units of the controller file.

builtin_interfaces/Time stamp  # the moment of the first row: the cycle's start plus the model's delay
float64 dt                     # seconds between rows
uint32 horizon                 # N
string[] state_names
string[] input_names
float64[] states               # N + 1 rows of one value for each state name, row after row
float64[] inputs               # N rows of one value for each input name
