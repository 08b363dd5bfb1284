// Package atomic is sync/atomic for the engine. In a checked build (see package sched) there is a
// switch point before each operation, and another after each store.
package atomic
