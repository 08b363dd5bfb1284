package bftree

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/txn"
)

// Tree is an open store, from [Open] or [OpenFile]. Each of its reads and writes is a transaction
// of its own. It is safe for concurrent use.
type Tree struct {
	scope        scope
	transactions *txn.Manager
	store        *store.Store
}

// Open opens the store in dir, and recovers it if it crashed. If dir is missing or
// empty, Open makes a store there, for its owner alone; a directory that holds
// other files and no store gives an error that matches [io/fs.ErrExist]. With
// ReadOnly, a missing store gives one that matches [io/fs.ErrNotExist]. A store
// that is open already, even read-only, gives [ErrLocked], unless one of the two is Shared.
//
// The path is resolved once, with its symbolic links. Files that the store adds
// later get the owner, group and mode of its file bftree.db, as far as the
// process may give them.
//
// A store of format 1, from the first release, is migrated unless it is opened ReadOnly.
// That takes room for a packed copy of it, and the first release cannot open the result.
func Open(dir string, opts *Options) (*Tree, error) {
	return open(store.Open, dir, opts, "bftree: Open needs a directory, or the option InMemory")
}

// OpenFile is [Open] for a store that is one file. If the file is missing or empty, OpenFile
// makes a store there. Any other file that is no store gives [ErrCorrupt], and is left as it is.
//
// While the store is open, its log and a scratch file lie beside it, under names that start
// with its own. Close removes them, and the file can then be copied or renamed. After a crash,
// it needs its log until it has been opened again.
func OpenFile(path string, opts *Options) (*Tree, error) {
	return open(store.OpenFile, path, opts, "bftree: OpenFile needs a path, or the option InMemory")
}

func open(openStore func(string, store.Config) (*store.Store, error), path string, opts *Options, noPath string) (*Tree, error) {
	config, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	if path == "" && !config.InMemory {
		return nil, errors.New(noPath)
	}
	s, err := openStore(path, config)
	if err != nil {
		return nil, err
	}
	values, transactions := s.Layers()
	return &Tree{scope{tx: transactions.Autocommit(), values: values}, transactions, s}, nil
}

// Close waits for the calls in progress, makes every write durable, and releases
// the store. It does not wait for open transactions, which can then not commit. Later
// calls on the Tree and on all that came from it give [ErrClosed], though an Iter may
// first finish the leaf that it has copied.
//
// Under [NoLog], Close drops no write merely because a read failed. It returns that error
// but keeps the writes and the lock, and may be called again.
func (t *Tree) Close() error { return t.store.Close() }

// Sync makes everything written so far durable. Under [NoLog] it is a Checkpoint.
func (t *Tree) Sync() error { return t.store.Sync() }

// Checkpoint makes the tree as it is now the start of recovery, which empties the
// log and frees replaced space. Writers go on meanwhile. Checkpoints also start by
// themselves: see [Tuning]. One that fails is tried again in the background, unless
// a write or a sync failed.
func (t *Tree) Checkpoint() error {
	if err := t.scope.tx.Writable(); err != nil {
		return err
	}
	return t.store.Checkpoint()
}

// Compact packs the leaves and shrinks the file, while other calls go on. Space
// is reused without it; it is for giving space back after a mass delete. The file may
// grow while it runs, but ends no larger. Space that a Snapshot pins stays. If ctx
// ends, so does Compact, and the work done so far is kept. It first removes the keys
// that have expired.
func (t *Tree) Compact(ctx context.Context) error {
	if err := t.scope.tx.Writable(); err != nil {
		return err
	}
	return t.store.Compact(ctx)
}

// Backup copies the tree as it is now into a new, packed store in dir, while other
// calls go on, and verifies the checksum of all that it reads. The directory must
// be missing, empty, or an unfinished backup, or the error matches [io/fs.ErrExist].
// Opening a backup that was begun but not finished gives [ErrCorrupt].
//
// The copy gets the store's owner, group and mode. If dir exists and belongs to
// another user than root, the copy is private to that user instead.
func (t *Tree) Backup(ctx context.Context, dir string) error {
	if dir == "" {
		return errors.New("bftree: Backup needs a directory")
	}
	return t.store.Backup(ctx, dir)
}

// Check reads the whole store while other calls go on. It verifies both headers, the log, checksums, the
// order of keys, the fences of leaves, the cache, and that every slot is either
// used once or free. It returns its findings joined; each matches [ErrCorrupt].
func (t *Tree) Check(ctx context.Context) error { return t.store.Check(ctx) }

// Get returns the value of key, or [ErrNotFound]. The caller owns the result, which
// is not nil even if the value is empty.
func (t *Tree) Get(key []byte) ([]byte, error) { return t.scope.get(key) }

// AppendGet is Get that appends the value to dst, and so allocates nothing if dst
// has room. On an error it returns dst as it was.
func (t *Tree) AppendGet(dst, key []byte) ([]byte, error) { return t.scope.appendGet(dst, key) }

// GetMany returns the value of each key, or nil for one that is absent. It reads the leaves of
// all cache misses together. Each key is read as by Get; to read all at one moment, use [Tree.View].
func (t *Tree) GetMany(keys [][]byte) ([][]byte, error) { return t.scope.getMany(keys) }

// Info describes a value.
type Info struct {
	Size    int       // of the value, as Get returns it
	Expires time.Time // zero for never
}

// Stat describes the value of key, or gives [ErrNotFound]. It does not read a large value.
func (t *Tree) Stat(key []byte) (Info, error) { return t.scope.stat(key) }

// Has reports whether key is present. It does not read a large value.
func (t *Tree) Has(key []byte) (bool, error) { return t.scope.has(key) }

// Count returns the exact number of keys in keys, at one moment. It reads only the
// leaves at the two ends of the range, and those with writes that are not merged yet.
// It also looks up the keys that have expired and are not removed yet.
func (t *Tree) Count(keys Range) (int64, error) { return t.scope.count(keys) }

// NewIter returns an iterator over keys. They come in order, each once. Every key that is present
// for the whole walk is among them, and a write made meanwhile may or may not be seen.
func (t *Tree) NewIter(keys Range) *Iter { return new(t.scope.newIter(keys)) }

// Put sets the value of key. A nil value is stored as an empty one.
func (t *Tree) Put(key, value []byte) error { return t.scope.write(record.Put, key, value) }

// PutExpiring is Put of a key that is absent to every call from the time at on. A later Put clears
// the deadline, and so does the zero time. The space comes back by itself.
func (t *Tree) PutExpiring(key, value []byte, at time.Time) error {
	return t.scope.putExpiring(key, value, at)
}

// Delete removes key. It is no error if the key is absent.
func (t *Tree) Delete(key []byte) error { return t.scope.write(record.Delete, key, nil) }

// DeleteRange removes every key in keys, atomically. It reads only the leaves at the
// two ends of the range, and those that hold large values. It also clears the damage within keys.
func (t *Tree) DeleteRange(keys Range) error { return t.scope.deleteRange(keys) }

// CompareAndSwap sets key to new if its value is old, and reports whether it did.
// On either side nil means absent, while an empty slice is an empty value.
func (t *Tree) CompareAndSwap(key, old, new []byte) (bool, error) {
	if err := cmp.Or(t.scope.tx.Writable(), checkRecord(key, new), checkRecord(key, old)); err != nil {
		return false, err
	}
	op := record.Op{Kind: record.Put, Key: keyspace.Own.Encode(nil, key), Value: new}
	if new == nil {
		op.Kind = record.Delete
	}
	return t.scope.values.CompareAndSwap(op, old)
}

// Apply applies the operations of b in order, atomically, or returns the error of
// the first that was invalid. It leaves b as it is. The batch may be larger than
// the cache. Apply blocks only writers of the same keys.
func (t *Tree) Apply(b *Batch) error {
	if b == nil {
		b = new(Batch)
	}
	if err := cmp.Or(t.scope.tx.Writable(), b.err); err != nil {
		return err
	}
	return t.scope.values.Apply(b.share())
}

// BulkLoad fills an empty tree, with no key in any bucket, from records in strictly ascending order of keys,
// far faster than Put and in bounded memory. It is all or nothing, and durable on
// return in every Durability. The tree stays empty, and usable, until sorted ends;
// if it is no longer empty by then, the load fails.
func (t *Tree) BulkLoad(sorted iter.Seq2[[]byte, []byte]) error {
	if err := t.scope.tx.Writable(); err != nil {
		return err
	}
	return t.store.BulkLoad(func(bulk *store.Bulk) error {
		for key, value := range sorted {
			if err := checkRecord(key, value); err != nil {
				return err
			}
			if err := bulk.Add(keyspace.Own.Encode(nil, key), value); err != nil {
				return err
			}
		}
		return nil
	})
}
