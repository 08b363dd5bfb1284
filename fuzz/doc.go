// Package fuzz holds the suites that test the store from outside, through its
// public interface. It has no code but tests.
//
// Every suite compares the tree with package internal/testkit/model, and draws its
// keys, writes and options from package fuzz/internal/workload. A subtest is named
// after its seed, and the flag -seed runs that one alone. Here a seed fixes the
// workload but not the scheduling of goroutines. The simulator in fuzz/sim fixes both.
//
// docs/durability.md lists the suites, their flags and the fault model.
package fuzz
