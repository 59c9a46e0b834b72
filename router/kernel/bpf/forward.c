/* All the BPF programs, as one object. docs/architecture.md shows where each is attached. */
#include "router/kernel/bpf/link.h"

/* The kernel offers its route look-up only under a licence that is compatible with its own. */
char licence[] SEC("license") = "Dual BSD/GPL";
