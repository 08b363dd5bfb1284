//go:build !bftree_yield

package sched

// Checked says that this build has switch points, and checks the order of locks.
const Checked = false
