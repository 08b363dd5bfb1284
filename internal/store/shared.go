package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk/space"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/wal"
)

// A shared reader recovers the last checkpoint and its logs in memory, as after a crash. It pins
// that checkpoint by the slot at which its slot map starts, and then reads the header again. A writer
// lists the pins after it has written a header, and before it reuses a slot of the checkpoint before.
// So if the header has not changed, the writer will see the pin.

var errOvertaken = errors.New("bftree: the writer changed the header at each attempt to read it")

// maxOvertakes bounds the attempts of a reader. One takes less time than the syncs of a checkpoint.
const maxOvertakes = 1000

// openShared is openFile beside a writer.
func openShared(files vfs.FS, path string, config Config) (s *Store, err error) {
	err = untilSettled(func() error {
		s = newStore(files, path, config)
		var logs *vfs.Frozen
		pin := func() (err error) {
			logs, err = s.pinCheckpoint(files)
			return err
		}
		closeLogs := func() error { return logs.Close() }
		return s.open(pin, s.openScratch, s.loadEngine, s.recover, closeLogs)
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// untilSettled repeats a read of files that are being written. A write in progress may look like
// damage, but only real damage looks the same twice.
func untilSettled(read func() error) (err error) {
	for range maxOvertakes {
		last := err
		err = read()
		if !errors.Is(err, errOvertaken) && (!errors.Is(err, fault.ErrCorrupt) || last != nil && last.Error() == err.Error()) {
			break
		}
	}
	return err
}

// pinCheckpoint is claimFile for a shared reader. It returns the logs, which are then the only files of
// s.fs.
func (s *Store) pinCheckpoint(files vfs.FS) (*vfs.Frozen, error) {
	file, err := files.OpenPages(s.path, vfs.ReadOnly, s.config.Pages)
	if err != nil {
		return nil, fmt.Errorf("bftree: %w", err)
	}
	s.file, s.fs, s.closers = file, files, append(s.closers, file.Close)
	h := &s.checkpoint.header
	*h, err = s.headerFile().Read()
	if err != nil {
		if uninitialized, _ := s.isUninitialized(); uninitialized && errors.Is(err, fault.ErrCorrupt) {
			return nil, fmt.Errorf("bftree: no store in %s: %w", s.path, fs.ErrNotExist)
		}
		return nil, err
	}
	if err := file.Pin(vfs.PinID(h.SlotMap.Slot)); err != nil {
		return nil, err
	}
	logs, err := freezeLogs(s.logs(), h.FirstLog)
	if err == nil {
		s.fs, s.closers = logs, append(s.closers, logs.Close)
	}
	if again, err := s.headerFile().Read(); err != nil {
		return nil, err
	} else if again != *h {
		return nil, errOvertaken
	}
	if err == nil {
		s.file, err = vfs.OverlayPages(file, s.path)
	}
	if err == nil {
		s.closers = append(s.closers, func() error { return s.file.Truncate(0) })
	}
	return logs, err
}

// logTail covers the zeros that a log has ahead of its records.
const logTail = 2 << 20

// freezeLogs opens the logs from first on, unless that is zero. It starts with the newest. In the other
// order, it could see records of a log without the end marker of the log before.
func freezeLogs(logs wal.Config, first wal.Number) (*vfs.Frozen, error) {
	var names []string
	if first != 0 {
		all, err := logs.FS.List(logs.Dir)
		if err != nil {
			return nil, fmt.Errorf("bftree: list the logs: %w", err)
		}
		// An earlier log may be removed at any moment.
		names = slices.DeleteFunc(all, func(name string) bool { return !logs.IsFile(name) || name < logs.FileName(first) })
		slices.Reverse(names)
	}
	frozen, err := vfs.Freeze(logs.FS, logs.Dir, names, logTail)
	if errors.Is(err, fs.ErrPermission) && len(names) > 1 {
		// The newest log may not have been given its mode yet. If it has a durable record, the one
		// before has its end marker, and the replay will miss it.
		frozen, err = vfs.Freeze(logs.FS, logs.Dir, names[1:], logTail)
	}
	if err != nil {
		return nil, fmt.Errorf("bftree: open the logs: %w", err)
	}
	return frozen, nil
}

// protectReadersLocked keeps the slots of the checkpoints that shared readers have pinned from being
// reused, and frees those of readers that have gone. If it cannot tell which they are, it keeps all.
func (s *Store) protectReadersLocked() {
	c := &s.checkpoint
	pinned, err := s.readPinned()
	protected := new(space.Set)
	for _, checkpoint := range pinned {
		protected.AddAll(checkpoint.slots)
	}
	if at := c.header.SlotMap.Slot; c.needsRepair.Load() && at != 0 {
		protected.Add(space.One(at)) // A reader pins a damaged map too, so no other map may start there.
	}
	if err == nil {
		c.pinned = pinned
	} else {
		s.config.Logger.Warn("no space is reused until the shared readers can be listed", "path", s.path, "error", err)
		size, _ := s.file.Size()
		protected.Add(space.Run{Start: 1, Count: max(uint32(size/space.SlotSize), uint32(s.slots.End()))})
	}
	s.slots.Protect(protected)
}

// pinnedCheckpoint is a checkpoint that a shared reader has.
type pinnedCheckpoint struct {
	slots *space.Set
	epoch mapping.Epoch // its own, or a later one
}

func (s *Store) readPinned() (map[vfs.PinID]pinnedCheckpoint, error) {
	pins, err := s.file.Pins()
	if len(pins) == 0 {
		return nil, err
	}
	pinned := make(map[vfs.PinID]pinnedCheckpoint)
	for _, pin := range pins {
		if known, found := s.checkpoint.pinned[pin]; found {
			pinned[pin] = known
			continue
		}
		slotMap, err := s.pages.ReadSlotMapIn(mapping.Slot(pin))
		if err != nil { // The reader came too late, or has rebuilt a damaged map.
			return nil, err
		}
		pinned[pin] = pinnedCheckpoint{&slotMap.InUse().Set, s.checkpoint.header.Checkpoint}
	}
	return pinned, nil
}

// newestPinned returns an epoch no earlier than that of any shared reader, or zero if there is none.
func (s *Store) newestPinned() (epoch mapping.Epoch) {
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	for _, checkpoint := range s.checkpoint.pinned {
		epoch = max(epoch, checkpoint.epoch, 1)
	}
	return epoch
}
