package main

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"runtime"
	"runtime/pprof"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/osstat"
	"github.com/gobftree/go-bftree/bench/internal/store"
)

// A host is the state of a child.
type host struct {
	spec       spec
	dir        string
	data       gen.Data
	store      store.Store
	driver     *drive.Driver
	idleMemory int64
	cpuProfile *os.File
	ballast    []byte
}

// ballastSize is a floor under the Go heap in the cached setting. Without one, an
// engine whose data is mapped has so small a heap that it collects garbage all the
// time, which no user with memory to spare would put up with. The ballast is never
// touched, so it is not resident.
const ballastSize = 32 * mebibyte

var (
	callOpen         = newMethod("open", (*host).open)
	callLoad         = newMethod("load", (*host).load)
	callFill         = newMethod("fill the cache", (*host).fill)
	callWarmUp       = newMethod("warm up", (*host).warmUp)
	callRun          = newMethod("run", (*host).run)
	callFootprint    = newMethod("read the footprint", (*host).footprint)
	callStartProfile = newMethod("start profiles", (*host).startProfiles)
	callStopProfile  = newMethod("stop profiles", (*host).stopProfiles)
)

type openRequest struct {
	Spec spec
	Dir  string
}

func (h *host) open(r openRequest) (_ none, err error) {
	h.spec, h.dir, h.data = r.Spec, r.Dir, r.Spec.data()
	if h.spec.Setting == cached {
		h.ballast = make([]byte, ballastSize)
	}
	if h.store, err = store.Open(h.dir, h.spec.Config); err != nil {
		return none{}, err
	}
	h.driver = drive.New(h.store, h.data, h.spec.Seed)
	return none{}, nil
}

// tree returns the store of a host that was opened with bftree.
func (h *host) tree() *store.Tree {
	tree, _ := h.store.(*store.Tree)
	return tree
}

// load fills the store and closes it, so the time includes making it durable.
// Stores without files stay usable.
func (h *host) load(none) (drive.Round, error) {
	round, err := drive.Measure(func() (err error) {
		switch h.spec.Order {
		case loadBulk:
			err = h.store.BulkLoad(h.data.Ascending())
		case loadAscending:
			err = h.store.Load(h.data.Ascending())
		case loadRandom:
			err = h.store.Load(h.data.Shuffled(0))
		}
		return errors.Join(err, h.store.Close(), osstat.Flush(h.dir, false))
	})
	round.Ops = h.data.Records
	return round, err
}

func (h *host) fill(none) (_ none, err error) {
	if h.spec.Engine.Persistent() {
		if err = preload(h.dir); err == nil {
			err = h.driver.Fill()
		}
	}
	runtime.GC()
	return none{}, err
}

type warmRequest struct {
	drive.WarmUp
	Direct bool // wait for the device even while warming up
}

// warmUp brings the engine's cache to its steady state. What a cache holds
// follows from the operations, not from how long their reads take, so the page
// cache serves them meanwhile, many times faster than the device would.
func (h *host) warmUp(r warmRequest) (drive.Warmed, error) {
	budgeted, ok := h.store.(store.Budgeted)
	if !ok || r.Direct || !h.spec.Direct {
		return h.driver.WarmUp(r.WarmUp)
	}
	if err := preload(h.dir); err != nil {
		return drive.Warmed{}, err
	}
	resume, err := budgeted.SuspendDirect()
	if err != nil {
		return drive.Warmed{}, err
	}
	warmed, err := h.driver.WarmUp(r.WarmUp)
	return warmed, errors.Join(err, resume(), osstat.Flush(h.dir, true))
}

// preload reads the files below dir into the page cache.
func preload(dir string) error {
	return osstat.EachFile(dir, func(path string, _ fs.FileInfo) error {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		_, err = io.Copy(io.Discard, f)
		return errors.Join(err, f.Close())
	})
}

func (h *host) run(job drive.Job) (drive.Round, error) {
	// A goroutine that waits in pread holds its processor for a while, which keeps
	// the device's queue short. One for each worker makes Pebble's direct point
	// reads about a third faster; its scans and writes measure no better so.
	if load := workloadOf(job); h.spec.Engine == store.Pebble && h.spec.Direct && !load.Writes() && !load.Scans() {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(max(job.Workers, runtime.GOMAXPROCS(0))))
	}
	return h.driver.Run(job)
}

// A footprint is the space that a process and its store take, in bytes.
type footprint struct {
	PeakMemory int64 // resident, beyond IdleMemory
	IdleMemory int64 // resident before the engine opened: the code of all engines
	FileBytes  int64
	IO         string `json:",omitzero"` // bftree's path of leaf I/O
}

func (h *host) footprint(none) (f footprint, err error) {
	f = footprint{PeakMemory: osstat.PeakMemory() - h.idleMemory, IdleMemory: h.idleMemory}
	if tree := h.tree(); tree != nil {
		f.IO = tree.Stats().IO
	}
	f.FileBytes, err = osstat.DiskUsage(h.dir)
	return f, err
}

// profilePaths says where profiles go. An empty path asks for none.
type profilePaths struct{ CPU, Mutex string }

func (h *host) startProfiles(paths profilePaths) (_ none, err error) {
	if paths.Mutex != "" {
		runtime.SetMutexProfileFraction(10)
	}
	if paths.CPU == "" {
		return none{}, nil
	}
	if h.cpuProfile, err = os.Create(paths.CPU); err != nil {
		return none{}, err
	}
	return none{}, pprof.StartCPUProfile(h.cpuProfile)
}

func (h *host) stopProfiles(paths profilePaths) (_ none, err error) {
	if paths.CPU != "" {
		pprof.StopCPUProfile()
		err = h.cpuProfile.Close()
	}
	if err != nil || paths.Mutex == "" {
		return none{}, err
	}
	runtime.SetMutexProfileFraction(0)
	f, err := os.Create(paths.Mutex)
	if err != nil {
		return none{}, err
	}
	return none{}, errors.Join(pprof.Lookup("mutex").WriteTo(f, 0), f.Close())
}
