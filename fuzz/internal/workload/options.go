package workload

import (
	"fmt"
	"path/filepath"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/flashbuf"
	"github.com/gobftree/go-bftree/internal/base/ablate"
)

// SmallestCache is the least CacheSize that a store accepts.
const SmallestCache = 128 << 10

// Options draws options that suit any file system. A fast tier, if there is one, lies under root.
func (g *Generator) Options(root string) *bftree.Options {
	options := &bftree.Options{
		CacheSize:     Pick[int64](g, SmallestCache, SmallestCache, SmallestCache, 200_000, 1<<20),
		Durability:    Pick(g, bftree.SyncLog, bftree.AsyncLog, bftree.NoLog),
		Compress:      g.OneIn(2),
		EncryptionKey: g.Secret,
		Tuning: bftree.Tuning{
			PromotionRate:        Pick(g, 0, 0.05, 1, 1),
			ScanPromotionRate:    Pick(g, 0, 0.05, 1),
			CopyOnAccessShare:    Pick(g, 0, 0, 0.02, 0.5),
			CheckpointLogSize:    Pick[int64](g, 0, 32<<10, 256<<10),
			CheckpointFrozenSize: Pick[int64](g, 0, 64<<10, 512<<10),
		},
	}
	if g.OneIn(3) {
		options.Flash = &flashbuf.Config{
			Policy:     Pick(g, flashbuf.LSLRU, flashbuf.LSLRU, flashbuf.LRU, flashbuf.CFLRU, flashbuf.CFDC),
			Window:     Pick(g, 0, 0.1, 0.9),
			UnitLeaves: Pick(g, 0, 1, 2, 4),
		}
	}
	if g.OneIn(3) {
		options.FastDir = filepath.Join(root, "fast")
		options.FastSize = Pick[int64](g, 128<<10, 1<<20, 4<<20)
	}
	// These small trees would otherwise have an index of one node, which is never evicted.
	switches := ablate.Of(options)
	switches.Fanout = Pick(g, 0, 4, 4, 8)
	switches.IndexMemory = Pick[int64](g, 0, 0, 0, 0, 1, 12<<10, 32<<10, 32<<10)
	if g.Adjust != nil {
		g.Adjust(options)
	}
	return options
}

// SmallestOptions returns options with the smallest cache and the store's key. It draws nothing.
func (g *Generator) SmallestOptions() *bftree.Options {
	return &bftree.Options{CacheSize: SmallestCache, EncryptionKey: g.Secret}
}

// ReadOnlyOptions is SmallestOptions with ReadOnly set.
func (g *Generator) ReadOnlyOptions() *bftree.Options {
	options := g.SmallestOptions()
	options.ReadOnly = true
	return options
}

// Describe prints options on one line. The line has no address and no path in it, so it is the
// same in every run of a seed.
func Describe(o *bftree.Options) string {
	flash := "none"
	if o.Flash != nil {
		policies := [...]string{flashbuf.LSLRU: "LSLRU", flashbuf.LRU: "LRU", flashbuf.CFLRU: "CFLRU", flashbuf.CFDC: "CFDC"}
		flash = fmt.Sprintf("{%s Window:%v UnitLeaves:%d}", policies[o.Flash.Policy], o.Flash.Window, o.Flash.UnitLeaves)
	}
	durabilities := [...]string{bftree.SyncLog: "SyncLog", bftree.AsyncLog: "AsyncLog", bftree.NoLog: "NoLog"}
	return fmt.Sprintf("CacheSize:%d Durability:%v IO:%v DirectIO:%t Flash:%s FastSize:%d Compress:%t "+
		"Encrypted:%t ReadOnly:%t Shared:%t InMemory:%t Tuning:%+v Switches:%+v",
		o.CacheSize, durabilities[o.Durability], o.IO, o.DirectIO, flash, o.FastSize, o.Compress,
		o.EncryptionKey != nil, o.ReadOnly, o.Shared, o.InMemory, o.Tuning, *ablate.Of(o))
}
