package bftree

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"

	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Options configures [Open]. Nil or the zero value gives the defaults. No option
// is stored: a store may be reopened with any others, but needs the same EncryptionKey.
type Options struct {
	// CacheSize is the memory for cached records and buffered writes, in bytes.
	// It is touched as needed. The default is 256 MiB and the minimum 128 KiB.
	CacheSize int64
	// Durability says what a crash may cost. The default is SyncLog.
	Durability Durability
	// IO selects how leaves are read and written, also in FastDir and by Backup.
	// The default is IOAuto.
	IO IOMode
	// DirectIO makes leaf I/O bypass the operating system's page cache. Where
	// direct I/O needs blocks larger than 4 KiB, the store does without it, and
	// [Stats.IO] says so.
	DirectIO bool
	// Flash, if not nil, replaces the mini-page buffer with the flash buffer.
	Flash *flashbuf.Config
	// FastDir is a directory on a faster device, for a second cache of FastSize
	// bytes. Set both or neither. Losing its contents costs only speed.
	FastDir  string
	FastSize int64
	// Compress compresses the values that are written from now on, and has Compact compress
	// the others. The store trains its own dictionaries. Any Open can read what it wrote.
	Compress bool
	// EncryptionKey, if not nil, has 32 bytes and encrypts all that the store writes. It is
	// given when a store is made, and at every Open of it.
	EncryptionKey []byte
	// ReadOnly opens an existing store and writes nothing, even after a crash.
	ReadOnly bool
	// Shared, with ReadOnly, opens a store beside its writer and other such readers, in this process
	// or another. The Tree shows one moment for as long as it is open, with every write that was
	// durable before Open. Meanwhile the writer cannot reuse the space of that moment.
	Shared bool

	// InMemory keeps the store in memory until Close, and ignores the directory.
	// The store may outgrow CacheSize.
	InMemory bool
	// Logger hears of recovery, checkpoints and failures. Nil is silent.
	Logger *slog.Logger
	// Tuning holds the settings that few programs need.
	Tuning Tuning

	experiments //nolint:unused // Package ablate reaches it through a promoted method.
}

// experiments lets the benchmarks turn mechanisms off. It exports nothing.
type experiments = ablate.Holder //nolint:unused // See the field.

// Tuning adjusts caching and checkpoints. A zero field takes its default.
// Defaults follow measurements and may change between releases.
type Tuning struct {
	// PromotionRate is the chance, up to 1, that a record read from disk enters
	// a full cache. Lower rates keep a steady hot set better; higher ones follow
	// a moving hot set sooner.
	PromotionRate float64
	// ScanPromotionRate is the chance, up to 1, that a leaf read by a short scan
	// enters a full cache whole.
	ScanPromotionRate float64
	// CopyOnAccessShare is the oldest part of the cache, up to 0.5, in which a
	// mini-page that is used moves to the newest.
	CopyOnAccessShare float64
	// CheckpointLogSize starts a checkpoint when the log holds this many bytes.
	// The default is twice what the last checkpoint wrote, up to half of the store,
	// and at least 64 MiB.
	CheckpointLogSize int64
	// CheckpointFrozenSize starts a checkpoint when it would free this many bytes
	// of replaced leaves and values. The default is the largest of 16 MiB, twice
	// the index that the last checkpoint wrote and 1/16 of the store.
	CheckpointFrozenSize int64
}

// Durability says which writes survive a crash. In every mode a crash leaves a
// state that the store really had, and Sync and Close make all writes durable.
type Durability uint8

const (
	// SyncLog makes each write durable before it returns.
	SyncLog Durability = iota
	// AsyncLog flushes the log every 10 ms. A crash keeps a prefix of the
	// writes, with at least those before the last Sync.
	AsyncLog
	// NoLog keeps no log. A crash gives the state of the last checkpoint, which
	// Checkpoint, Sync and Close each make, and which may also start by itself.
	NoLog
)

// IOMode selects how leaves are read and written. [Stats.IO] names the path in
// use.
type IOMode uint8

const (
	// IOAuto uses io_uring for I/O that goes to the device, and plain calls for
	// copies from and to the page cache or where no ring can be made. On Android
	// it asks for no ring.
	IOAuto IOMode = iota
	// IOUring sends all leaf I/O through io_uring. Open fails without it.
	IOUring
	// IOUringPoll is IOUring with a kernel polling thread, which needs a spare core.
	IOUringPoll
	// IOSyscall uses only plain calls.
	IOSyscall
)

const (
	defaultCacheSize = 256 << 20
	minCacheSize     = 128 << 10
	maxCacheSize     = min(4<<40, math.MaxInt/2) // what a page table entry, and a slice, can address
	minFastSize      = 128 << 10

	defaultPromotionRate     = 0.5
	defaultScanPromotionRate = 0.1
	defaultCopyOnAccessShare = 0.1
)

// resolve copies the options, fills in the defaults, and reports all that is wrong.
func (o *Options) resolve() (store.Config, error) {
	if o == nil {
		o = new(Options)
	}
	return store.Config{
		Options: engine.Options{
			CacheSize:         cmp.Or(o.CacheSize, defaultCacheSize),
			Flash:             o.Flash,
			ReadOnly:          o.ReadOnly,
			Off:               *ablate.Of(o),
			PromotionRate:     cmp.Or(o.Tuning.PromotionRate, defaultPromotionRate),
			ScanPromotionRate: cmp.Or(o.Tuning.ScanPromotionRate, defaultScanPromotionRate),
			CopyOnAccessShare: cmp.Or(o.Tuning.CopyOnAccessShare, defaultCopyOnAccessShare),
		},
		Logged:               o.Durability != NoLog,
		Synced:               o.Durability == SyncLog,
		Pages:                vfs.PageOptions{IO: vfs.IOMode(o.IO), Direct: o.DirectIO},
		FastDir:              o.FastDir,
		FastSize:             o.FastSize,
		Shared:               o.Shared,
		Compress:             o.Compress,
		Key:                  seal.NewKey(o.EncryptionKey),
		InMemory:             o.InMemory,
		Logger:               cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
		CheckpointLogSize:    o.Tuning.CheckpointLogSize,
		CheckpointFrozenSize: o.Tuning.CheckpointFrozenSize,
	}, o.validate()
}

func (o *Options) validate() error {
	var problems []error
	require := func(ok bool, problem string) {
		if !ok {
			problems = append(problems, errors.New("bftree: "+problem))
		}
	}
	require(o.CacheSize == 0 || o.CacheSize >= minCacheSize,
		fmt.Sprintf("CacheSize is %d, but the minimum is %d bytes (128 KiB)", o.CacheSize, minCacheSize))
	require(o.CacheSize <= maxCacheSize,
		fmt.Sprintf("CacheSize is %d, but the maximum is %d bytes", o.CacheSize, int64(maxCacheSize)))
	require(o.Durability <= NoLog, fmt.Sprintf("Durability is %d, not SyncLog, AsyncLog or NoLog", o.Durability))
	require(o.IO <= IOSyscall, fmt.Sprintf("IO is %d, not IOAuto, IOUring, IOUringPoll or IOSyscall", o.IO))
	require(o.FastDir != "" || o.FastSize == 0, "FastSize is set, but FastDir is not")
	require(o.FastDir == "" || o.FastSize >= minFastSize,
		fmt.Sprintf("FastSize is %d, but with a FastDir the minimum is %d bytes (128 KiB)", o.FastSize, minFastSize))
	if size := len(o.EncryptionKey); o.EncryptionKey != nil && size != seal.KeySize {
		problems = append(problems, fmt.Errorf("%w: EncryptionKey has %d bytes, but must have %d", ErrEncryptionKey, size, seal.KeySize))
	}
	require(!o.Shared || o.ReadOnly, "Shared is set, but ReadOnly is not: only readers share a store")
	require(!o.InMemory || !o.ReadOnly, "InMemory and ReadOnly exclude each other: the store would stay empty")

	share := func(name string, value, most float64) {
		require(value >= 0 && value <= most, fmt.Sprintf("Tuning.%s is %v, but must be from 0 to %v", name, value, most))
	}
	share("PromotionRate", o.Tuning.PromotionRate, 1)
	share("ScanPromotionRate", o.Tuning.ScanPromotionRate, 1)
	share("CopyOnAccessShare", o.Tuning.CopyOnAccessShare, 0.5)
	require(o.Tuning.CheckpointLogSize >= 0, "Tuning.CheckpointLogSize is negative, but the minimum is 0")
	require(o.Tuning.CheckpointFrozenSize >= 0, "Tuning.CheckpointFrozenSize is negative, but the minimum is 0")
	if o.Flash != nil {
		problems = append(problems, o.Flash.Validate())
	}
	return errors.Join(problems...)
}
