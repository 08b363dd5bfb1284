package store

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/base/life"
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/txn"
	"github.com/gobftree/go-bftree/internal/values"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/wal"
)

// What is added to the path of a store's file to name the files beside it.
const (
	logSuffix     = "-log."
	scratchSuffix = "-scratch" // for open cuts; it means nothing after Close or a crash
)

// flushEvery is the interval at which a log that nobody waits for is synced.
const flushEvery = 10 * time.Millisecond

// OpenFile opens the store that is the file at path, and recovers or creates it as needed.
func OpenFile(path string, config Config) (*Store, error) {
	if config.InMemory {
		return openFile(vfs.NewMemory(), "memory", config)
	}
	files, path, err := vfs.Resolve(path)
	if err == nil {
		err = vfs.RefuseSpecial(files, path)
	}
	if err != nil {
		return nil, fmt.Errorf("bftree: %w", err)
	}
	return openFile(vfs.Like(files, path), path, config)
}

// openFile is OpenFile for a path that has been resolved.
func openFile(files vfs.FS, path string, config Config) (*Store, error) {
	if config.Shared {
		return openShared(files, path, config)
	}
	s := newStore(files, path, config)
	if err := s.open(s.claimFile, s.loadEngine, s.recover, s.beginWriting); err != nil {
		return nil, err
	}
	return s, nil
}

func newStore(files vfs.FS, path string, config Config) *Store {
	if config.ReadOnly {
		files = vfs.NewOverlay(files) // Recovery may have to write, and that stays in memory.
	}
	s := &Store{
		config:      config,
		guard:       life.NewGuard(config.Logger),
		fs:          files,
		path:        path,
		compactTurn: sched.NewSignal(),
		wake:        sched.NewSignal(),
		stop:        sched.NewSignal(),
	}
	s.compactTurn.Notify()
	s.logLimit = life.NewLimit(s.wake)
	return s
}

// newEngine makes the layers of the store, on the checkpoint of an epoch in pages.
func (s *Store) newEngine(pages *disk.File, checkpoint mapping.Epoch, root disk.NodeRef) (err error) {
	c := &s.config
	s.pages, s.slots, s.codec = pages, pages.Slots, compress.New(c.Compress)
	s.slots.PendingFreeLimit = life.NewLimit(s.wake)
	scratchPlace := seal.Place{Purpose: seal.ScratchPage, Owner: sched.Random.Uint64()}
	config := engine.Config{
		Options: c.Options, Throttled: !c.Pages.Direct && c.FastDir == "",
		Guard: s.guard, Counters: &s.counters, Commits: &s.commits, Journal: &s.journal, Codec: s.codec,
		File: pages, Checkpoint: checkpoint, Root: root,
		Scratch: disk.New(s.scratch, disk.Config{Path: s.path + scratchSuffix, Key: c.Key, Place: scratchPlace, Counters: pages.Counters}),
	}
	s.engine, err = engine.New(config)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, s.engine.Close)
	s.transactions = txn.NewManager(s.engine, &config)
	s.values = values.NewManager(s.engine, &config, s.transactions)
	return nil
}

// open takes the steps that give the store its engine, and then starts the engine.
func (s *Store) open(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return errors.Join(err, s.release())
		}
	}
	s.openTier()
	s.journal = commit.Journal{Log: s.log, Wait: s.config.Synced, SizeLimit: s.logLimit, Guard: s.guard, Cipher: s.logCipher}
	if s.config.Off.Background {
		return nil
	}
	s.engine.Start()
	if s.durable() {
		s.regulateLocked()
		s.background.Go(s.runBackground)
	}
	if !s.config.ReadOnly {
		s.background.Go(func() { s.values.RemoveExpired(s.stop) })
	}
	if !s.config.ReadOnly && s.config.Compress {
		s.background.Go(func() { s.values.TrainWhenReady(s.stop) })
	}
	return nil
}

// claimFile locks the file and reads its header. It makes the store first, if need be.
func (s *Store) claimFile() (err error) {
	mode := vfs.Create
	if s.config.ReadOnly {
		mode = vfs.ReadWrite
	}
	s.file, err = s.fs.OpenPages(s.path, mode, s.config.Pages)
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	s.closeLater(s.file)
	if err := s.file.Lock(); err != nil {
		return err
	}
	c := &s.checkpoint
	c.headerFile = *s.headerFile()
	c.header, err = c.headerFile.Read()
	if errors.Is(err, disk.ErrNoHeader) || errors.Is(err, disk.ErrNotAStore) {
		if uninitialized, err := s.isUninitialized(); err != nil {
			return fmt.Errorf("bftree: %w", err)
		} else if uninitialized {
			return s.create()
		}
	}
	if err != nil {
		return err
	}
	return s.openScratch()
}

// closeLater has release close a file. One that keeps its writes in memory is emptied first,
// since a closed Tree must not hold on to them.
func (s *Store) closeLater(file vfs.File) {
	s.closers = append(s.closers, file.Close)
	if !s.durable() {
		s.closers = append(s.closers, func() error { return file.Truncate(0) })
	}
}

// isUninitialized reports whether a file without a header may become a store: it is empty, or create
// was cut short. No other file is ever changed.
func (s *Store) isUninitialized() (bool, error) {
	size, err := s.file.Size()
	if err != nil || size > disk.HeaderSlots*space.SlotSize {
		return false, err
	}
	names, err := s.fs.List(filepath.Dir(s.path))
	return !slices.ContainsFunc(names, s.logs().IsFile) &&
		(size == 0 || slices.Contains(names, filepath.Base(s.path)+scratchSuffix)), err
}

// create writes the first header. The scratch file is made durable first, and stays after a failure. It
// tells the next Open that a torn header is that of a store which was never made.
func (s *Store) create() error {
	if s.config.ReadOnly {
		return fmt.Errorf("bftree: no store in %s: %w", s.path, fs.ErrNotExist)
	}
	if err := s.openScratch(); err != nil {
		return err
	}
	c := &s.checkpoint
	c.header = disk.Header{Store: disk.StoreID(sched.Random.Uint64()), State: disk.StateClosed}
	err := s.fs.SyncDir(filepath.Dir(s.path))
	if err == nil {
		err = c.headerFile.Write(&c.header)
	}
	if err != nil {
		s.closers[len(s.closers)-1] = s.scratch.Close // which does not remove it
	}
	return err
}

func (s *Store) openScratch() (err error) {
	files, path := s.fs, s.path+scratchSuffix
	if s.config.ReadOnly {
		files, path = vfs.NewMemory(), "scratch"
	} else if size, err := s.file.Size(); err == nil && (size == 0 || !s.checkpoint.header.IsNew()) {
		// A store that was moved away from this path may still be using the old one. Beside a header
		// that may not be durable yet, the old one must stay: see create.
		_ = files.Remove(path)
	}
	s.scratch, err = files.OpenPages(path, vfs.Create, vfs.PageOptions{IO: vfs.IOSyscall})
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	s.closers = append(s.closers, func() error {
		if err := s.scratch.Close(); err != nil || !s.ownsItsNames() {
			return err
		}
		if err := files.Remove(path); err != nil {
			s.config.Logger.Warn("the scratch file stays until the next Open", "path", s.path, "error", err)
		}
		return nil
	})
	if size, err := s.scratch.Size(); err != nil || size == 0 {
		return err
	}
	return s.scratch.Truncate(0)
}

// logs returns where the logs of the header are.
func (s *Store) logs() wal.Config {
	config := logsOf(timedFS{s.fs, &s.counters}, s.path)
	config.Store = s.checkpoint.header.LogID
	if !s.config.Synced {
		config.FlushEvery = flushEvery
	}
	return config
}

func logsOf(files vfs.FS, path string) wal.Config {
	return wal.Config{FS: files, Dir: filepath.Dir(path), Prefix: filepath.Base(path) + logSuffix}
}

// loadEngine reads the slot map. The index is read as it is needed.
func (s *Store) loadEngine() error {
	c := &s.checkpoint
	// A random step keeps the pages of two copies of a store apart. After a crash, it also
	// passes over the pages that were written since the header.
	c.header.NextPage += disk.Sequence(sched.Random.Uint32N(1 << 20))
	if c.header.State == disk.StateOpen {
		c.header.NextPage += 1<<32 + disk.Sequence(sched.Random.Uint32())
	}
	pages := disk.New(s.file, disk.Config{Path: s.path, Seed: c.header.Store.Seed(), Key: s.config.Key, NextPage: c.header.NextPage})
	slotMap, usage, err := s.readUsage(pages)
	if err != nil {
		return err
	}
	pages.Slots.Open(disk.HeaderSlots, usage)
	if err := s.newEngine(pages, c.header.Checkpoint, c.header.Root); err != nil {
		return err
	}
	c.slotMap, c.slotMapEnd = slotMap, disk.KeepAll
	indexSlots := s.counters.IndexSlots.Add(slotMap.Len())
	s.counters.ValueSlots.Store(usage.Len() - s.counters.LeafSlots.Load() - indexSlots)
	if s.config.InMemory {
		s.slots.Unpin(c.header.Checkpoint)
	} else if s.durable() {
		s.protectReadersLocked()
	}
	s.engine.HasBuckets.Store(c.header.HasBuckets)
	s.engine.HasTables.Store(c.header.HasTables)
	if c.header.MayLeak {
		s.slots.Leaks.Store(1)
	}
	return nil
}

// readUsage returns the slots of the header's checkpoint, and checks that the file has them all. If the
// slot map is damaged, it takes them from the index, and returns an empty map.
func (s *Store) readUsage(pages *disk.File) (slotMap *disk.SlotMap, usage *space.Usage, err error) {
	size, err := s.file.Size()
	if err != nil {
		return nil, nil, fmt.Errorf("bftree: %w", err)
	}
	c, slots := &s.checkpoint, mapping.Slot(size/space.SlotSize)
	slotMap, damage := pages.ReadSlotMap(c.header.SlotMap, slots)
	switch {
	case damage == nil:
		usage = slotMap.InUse()
	case !errors.Is(damage, fault.ErrCorrupt):
		return nil, nil, damage
	case c.header.SlotMap.Slot > slots:
		return nil, nil, fault.Corrupt(s.path, size, "the file is cut short")
	default:
		usage, err = pages.RebuildUsage(c.header.Root)
		if errors.Is(err, fault.ErrCorrupt) {
			return nil, nil, fmt.Errorf("%w; the slot map is damaged too, so the store can only be salvaged", err)
		} else if err != nil {
			return nil, nil, err
		}
		s.config.Logger.Warn("the slot map was damaged, and has been rebuilt", "error", damage)
		slotMap = new(disk.SlotMap)
		c.needsRepair.Store(true)
	}
	if usage.Last() > slots {
		return nil, nil, fault.Corrupt(s.path, size, "the file is cut short")
	}
	return slotMap, usage, nil
}
