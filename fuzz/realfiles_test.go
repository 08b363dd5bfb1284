package fuzz

import (
	"os"
	"sync"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
)

// opens reports whether this machine can open a store with the given I/O options.
func opens(mode bftree.IOMode, direct bool) func() bool {
	return sync.OnceValue(func() bool {
		dir, err := os.MkdirTemp("", "bftree-probe")
		if err != nil {
			return false
		}
		defer func() { _ = os.RemoveAll(dir) }()
		tree, err := bftree.Open(dir, &bftree.Options{CacheSize: workload.SmallestCache, IO: mode, DirectIO: direct})
		return err == nil && tree.Close() == nil
	})
}

var (
	haveRing     = opens(bftree.IOUring, false)
	havePoll     = opens(bftree.IOUringPoll, false)
	haveDirectIO = opens(bftree.IOSyscall, true)
)

// drawIO picks among the I/O paths that this machine has.
func drawIO(g *workload.Generator, options *bftree.Options) {
	options.DirectIO = g.OneIn(4) && haveDirectIO()
	switch draw := g.IntN(10); {
	case draw == 0 && havePoll():
		options.IO = bftree.IOUringPoll
	case draw < 4 && haveRing():
		options.IO = bftree.IOUring
	case draw < 7:
		options.IO = bftree.IOSyscall
	}
}
