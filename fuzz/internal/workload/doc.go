// Package workload draws work for a store, runs that work, and reads the store back.
//
// A [Generator] draws keys, values, ranges, writes and options. A [Write] is one atomic call on
// a tree. [Identify] and [Audit] read a tree, a snapshot or a transaction, and compare it with
// the states that package model allows.
//
// Everything here is a function of the seed, so a simulator can replay a run. The package uses
// no global source of randomness, and calls the store in an order that does not depend on the
// order of a map. Its only clock is [Generator.Now], which the caller sets. It does not import
// testing, so a program can use it as well as a test.
package workload
