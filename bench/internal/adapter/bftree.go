package adapter

import (
	"context"
	"errors"

	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/osstat"
	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/internal/base/ablate"
)

// PageSize is the size of a leaf.
const PageSize = 4096

// Tree is bftree as a [Budgeted] store.
type Tree struct {
	*bftree.Tree
	dir string
}

// OpenTree is [Open] for experiments that need the whole interface of bftree.
func OpenTree(dir string, c Config) (*Tree, error) {
	options := bftree.Options{CacheSize: c.Cache, Durability: c.Durability, IO: c.IO, DirectIO: c.Direct, Tuning: c.Tuning}
	options.Compress = c.Compress
	if c.Encrypt {
		options.EncryptionKey = []byte("a fixed key, for benchmarks only")
	}
	if c.Engine == LRU {
		options.Flash = &flashbuf.Config{Policy: flashbuf.LRU}
	}
	*ablate.Of(&options) = c.Off
	tree, err := bftree.Open(dir, &options)
	if err != nil {
		return nil, err
	}
	return &Tree{Tree: tree, dir: dir}, nil
}

// Get uses AppendGet, since no peer has to allocate a result either.
func (t *Tree) Get(dst, key []byte) ([]byte, error) {
	value, err := t.AppendGet(dst, key)
	if err != nil && errors.Is(err, bftree.ErrNotFound) {
		return nil, nil
	}
	return value, err
}

// Scan makes an iterator for each call, as the peers do.
func (t *Tree) Scan(start []byte, scan *gen.Scan) error {
	it := t.NewIter(bftree.Range{})
	for ok := it.SeekGE(start); ok && scan.Visit(it.Key(), it.Value()); {
		ok = it.Next()
	}
	return errors.Join(it.Err(), it.Close())
}

// Load calls Put for each record.
func (t *Tree) Load(records Records) error { return putEach(t, records) }

// Read is a View.
func (t *Tree) Read(txn *Transaction) error {
	return t.View(func(tx *bftree.Tx) error { return treeRead(tx, txn) })
}

// ReadWrite is an Update, which runs its function again after a conflict.
func (t *Tree) ReadWrite(txn *Transaction) error {
	retry := false
	return t.Update(func(tx *bftree.Tx) error {
		if retry {
			txn.Retries++
		}
		retry = true
		if err := treeRead(tx, txn); err != nil {
			return err
		}
		return txn.putEach(tx.Put)
	})
}

// Write applies a Batch.
func (t *Tree) Write(txn *Transaction) error {
	txn.batch.Reset()
	for i, key := range txn.Keys {
		txn.batch.Put(key, txn.Values[i])
	}
	return t.Apply(&txn.batch)
}

func treeRead(tx *bftree.Tx, txn *Transaction) (err error) {
	for i, key := range txn.Keys {
		if txn.found, err = tx.AppendGet(txn.found[:0], key); err != nil {
			return err
		}
		if err := txn.Visit(i, txn.found); err != nil {
			return err
		}
	}
	return nil
}

// Counters include checkpoints in Traffic.
func (t *Tree) Counters() Counters {
	s := t.Stats()
	return Counters{
		Misses:    s.Misses + s.ScanMisses,
		ScanHits:  s.ScanHits,
		PageReads: s.LeafReads,
		Traffic:   (s.LeafReads+s.LeafWrites)*PageSize + s.CheckpointBytes,
	}
}

// Settle has nothing to wait for. The tree's debt is the dirty part of its cache,
// which the warm-up brings to its steady size, so a round ends with as much as it
// began with. What a running checkpoint has left to do falls into the next round.
func (t *Tree) Settle() error { return nil }

// SuspendDirect works on the descriptors, because reopening would empty the cache.
func (t *Tree) SuspendDirect() (resume func() error, err error) { return osstat.SuspendDirect(t.dir) }

// Compact runs to the end.
func (t *Tree) Compact() error { return t.Tree.Compact(context.Background()) }
