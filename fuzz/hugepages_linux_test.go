package fuzz

import "golang.org/x/sys/unix"

// avoidHugePages spares each of many thousand tiny stores the clearing of 2 MiB for
// its page table. A refusal only makes the suites slower.
func avoidHugePages() { _ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0) }
