package bftree

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"

	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/store"
	"github.com/gobftree/go-bftree/internal/vfs"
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
