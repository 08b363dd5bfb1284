// Package model says what a store should hold. Tests make each write to both the store and
// the model, and then compare the two.
//
// [Records] is one key space, as a sorted slice. [Contents] is all the key spaces of a store.
// An [Edit] changes either.
//
// The package does not import bftree, so the tests of every layer can use it. It reads no
// clock: a record stays until the caller passes a later time to [Contents.Unexpired].
//
// The model keeps the keys and values that it is given, and does not copy them.
package model
