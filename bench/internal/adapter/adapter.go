// Package adapter puts bftree and its peers behind one interface.
//
// Each engine is set up as its own documentation advises for small incompressible
// records, within the same memory and with the same durability; the comments give
// the reasons. Each call is a transaction of its own, and sees all writes before it.
// A [Transactional] store also has calls that take several keys.
package adapter

import (
	"cmp"
	"iter"
	"slices"

	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/base/ablate"
)

// Engine names an implementation.
type Engine string

// The engines.
const (
	BfTree Engine = "bftree"
	// LRU is the same tree as a conventional B-tree, which caches whole pages.
	LRU Engine = "bftree-lru"
	Map Engine = "map"
	// ArrayMap is a Map for keys and values of exactly 16 bytes, which it holds in place.
	ArrayMap Engine = "array-map"
	SyncMap  Engine = "sync.Map"
	BTree    Engine = "btree"
	Bolt     Engine = "bbolt"
	Pebble   Engine = "pebble"
	Badger   Engine = "badger"
	// These two are C libraries, and need the build tag cgopeers.
	LMDB    Engine = "lmdb"
	RocksDB Engine = "rocksdb"

	// These pairs are driven by the same code, through bbolt's interface or go-datastore's. They are
	// not among Engines.
	RealBolt        Engine = "go.etcd.io-bbolt"
	CompatBolt      Engine = "compat-bbolt"
	PebbleDatastore Engine = "go-ds-pebble"
	CompatDatastore Engine = "compat-datastore"
)

// Engines lists those of this build, in the order of the tables.
var Engines = append([]Engine{BfTree, LRU, Map, ArrayMap, SyncMap, BTree, Bolt, Pebble, Badger}, cgoEngines...)

// Built returns those of engines that this build has.
func Built(engines ...Engine) []Engine {
	return slices.DeleteFunc(engines, func(e Engine) bool { return !slices.Contains(Engines, e) })
}

// Ordered reports whether e can scan.
func (e Engine) Ordered() bool { return e != Map && e != ArrayMap && e != SyncMap }

// Persistent reports whether e has files.
func (e Engine) Persistent() bool { return e.Ordered() && e != BTree }

// Budgeted reports whether e can be held to Config.Cache. Engines that map their
// files cannot.
func (e Engine) Budgeted() bool { return e == BfTree || e == LRU || e == Pebble || e == RocksDB }

// Config is how to open an engine.
type Config struct {
	Engine     Engine
	Cache      int64 // all memory for caching and buffering, in bytes
	Direct     bool
	Durability bftree.Durability

	// Compress turns on the default compression of bftree, Pebble, Badger or RocksDB.
	Compress bool `json:",omitzero"`

	// For bftree only.
	Encrypt bool            `json:",omitzero"`
	IO      bftree.IOMode   `json:",omitzero"`
	Tuning  bftree.Tuning   `json:",omitzero"`
	Off     ablate.Switches `json:",omitzero"`

	// For Pebble and RocksDB only. Zero is a quarter of Cache, up to 64 MiB.
	MemTable int64 `json:",omitzero"`

	// For bbolt only. BoltBatch, if not zero, is the number of concurrent callers whose
	// transactions share one commit, through DB.Batch. ShortLived favours a quick Open
	// over quick commits.
	BoltBatch  int  `json:",omitzero"`
	ShortLived bool `json:",omitzero"`

	// For Badger only. ReadWrite transactions need it, and blind writes are faster without.
	DetectConflicts bool `json:",omitzero"`
}

// Records is a stream of keys and values, whose slices are valid for one step.
type Records = iter.Seq2[[]byte, []byte]

// A Store is an open engine. It is safe for concurrent use.
type Store interface {
	// Get appends the value of key to dst, or returns nil if there is none.
	Get(dst, key []byte) ([]byte, error)
	Put(key, value []byte) error
	// Scan shows scan the records from start on, until it has enough.
	Scan(start []byte, scan *gen.Scan) error
	// Load writes records in any order, in batches where that is faster.
	Load(records Records) error
	// BulkLoad fills an empty store with ascending records, in the fastest way.
	BulkLoad(records Records) error
	// Close leaves everything written in the files.
	Close() error
}

// A Settler has background work.
type Settler interface {
	// Settle waits for the background work that past writes have caused.
	Settle() error
}

// A Budgeted store is one whose engine is [Engine.Budgeted].
type Budgeted interface {
	Store
	Settler
	Counters() Counters
	// SuspendDirect sends I/O through the page cache until resume is called.
	SuspendDirect() (resume func() error, err error)
	// Checkpoint makes all writes durable.
	Checkpoint() error
	// Compact reorganises all files.
	Compact() error
}

// An Unseekable store starts every scan at its first record.
type Unseekable interface{ unseekable() }

// A Prober has a way to look up keys that suits absent ones better than Get.
type Prober interface {
	Probe(dst, key []byte) ([]byte, error)
}

// Counters are an engine's own counts of its traffic with its files, whether or
// not that reached the device.
type Counters struct {
	Misses    uint64 // reads for gets and scans; Pebble cannot tell them from PageReads
	ScanHits  uint64 // leaves that scans found in the cache, or Pebble's blocks, index blocks too
	PageReads uint64 // leaves, or blocks outside compactions
	Traffic   uint64 // all bytes read and written
}

// Since returns the counts after earlier.
func (c Counters) Since(earlier Counters) Counters {
	return Counters{c.Misses - earlier.Misses, c.ScanHits - earlier.ScanHits, c.PageReads - earlier.PageReads, c.Traffic - earlier.Traffic}
}

// CountersOf returns the counters of s, or zeros if it has none.
func CountersOf(s Store) Counters {
	if b, ok := s.(Budgeted); ok {
		return b.Counters()
	}
	return Counters{}
}

// Open opens or creates a store in dir.
func Open(dir string, c Config) (Store, error) {
	switch c.Engine {
	case BfTree, LRU:
		return OpenTree(dir, c)
	case Map:
		return &lockedMap{records: map[string][]byte{}}, nil
	case ArrayMap:
		return &arrayMap{records: map[[ArraySize]byte][ArraySize]byte{}}, nil
	case SyncMap:
		return &syncMap{}, nil
	case BTree:
		return &lockedBTree{}, nil
	case Bolt:
		return openBolt(dir, c)
	case Pebble:
		return openPebble(dir, c)
	case Badger:
		return openBadger(dir, c)
	case RealBolt, CompatBolt:
		return openBoltProgram(dir, c)
	case PebbleDatastore, CompatDatastore:
		return openDatastore(dir, c)
	}
	return openCgo(dir, c)
}

func (c Config) memTable() int64 { return cmp.Or(c.MemTable, min(c.Cache/4, 64<<20)) }

func putEach(s Store, records Records) error {
	for key, value := range records {
		if err := s.Put(key, value); err != nil {
			return err
		}
	}
	return nil
}

// An arena copies slices for engines that keep their arguments, with one
// allocation for many.
type arena []byte

func (a *arena) copy(b []byte) []byte {
	if cap(*a)-len(*a) < len(b) {
		*a = make([]byte, 0, max(len(b), 1<<20))
	}
	*a = append(*a, b...)
	return (*a)[len(*a)-len(b) : len(*a) : len(*a)]
}
