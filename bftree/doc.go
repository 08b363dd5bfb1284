// Package bftree is an embedded, concurrent, ordered key-value store that may be
// far larger than memory. [Open] opens or makes the store in a directory:
//
//	tree, err := bftree.Open("data", nil)
//	if err != nil {
//		return err
//	}
//	defer tree.Close()
//	err = tree.Put([]byte("pear"), []byte("green"))
//
// [OpenFile] does the same for a store that is one file. While that store is open, its log
// lies beside the file.
//
// A [Tree] maps keys to values, both byte strings, in the order of
// [bytes.Compare]. Only one Tree writes a store at a time. An
// [Iter] walks a [Range] of it in either direction, a [Batch] applies several
// writes as one, and a [Snapshot] reads it as it was at one moment. A [Bucket] is
// a named key space beside the tree's own keys. Values can expire, and be compressed
// and encrypted: see [Tree.PutExpiring] and [Options].
//
// It is a Bf-Tree: a B-tree whose cache holds single records instead of pages.
// A hot record costs little more memory than its own size. As a rule, a write needs no
// read, and a read that misses the cache costs one page.
//
// # Transactions
//
// [Tree.Update] runs a function in a [Tx], which reads one moment of the tree and
// its buckets, and makes all of its writes or none. [Tree.View] does so for reads
// alone. Transactions take no locks while they run. If another writer changes what
// one has read, Update runs the function again, so the function should have no
// effect outside its Tx.
//
// # Concurrency
//
// A Tree and a Snapshot are safe for concurrent use. An Iter, a Batch or a Tx that
// can write belongs to one goroutine at a time, and a Bucket is as safe as what it
// came from. Gets, writes and the taking of a Snapshot are linearizable, and
// transactions are strictly serializable with them.
//
// # Slices
//
// Every argument is copied, and may be reused once the call returns. The results
// of Get and GetMany belong to the caller. The Key and Value of an Iter must not be
// changed, and are valid until it moves or is closed.
//
// # Failure
//
// Each write or commit is atomic, also across a crash, and by default durable when
// it returns: see [Durability]. A write that returns an I/O error may or may not have
// happened. Once a write to a file or a sync has failed, every write fails with that
// error until the store is reopened, while reads go on. A checkpoint that fails for
// another cause, such as a lack of descriptors, is logged and tried again, and
// writes go on meanwhile. Damage on disk gives [ErrCorrupt], never a wrong answer.
package bftree
