package fuzz

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// promise is what a crash at some moment is allowed to leave.
type promise struct {
	states  []model.Contents // the last durable state, and each one since
	created bool             // whether any Open has returned
	asFile  bool             // whether the store is opened with OpenFile
	// mayTearHeader says that a write stopped halfway, which may have been that of a header.
	mayTearHeader bool

	backupDir      string // under the disk's root; empty before the first Backup
	backupState    model.Contents
	backupFinished bool
}

// crashPoint is a crashed disk and the promise that stood when it crashed.
type crashPoint struct {
	promise
	image  *simdisk.Disk
	at     time.Time
	killed bool   // only the process died, so unsynced data is still at risk
	during string // the step that was running
	story  string
}

// emptyDisk returns a disk for Open if seed is odd, and otherwise one for OpenFile.
func emptyDisk(seed uint64) crashPoint {
	point := crashPoint{promise: promise{states: []model.Contents{nil}}, image: simdisk.New(seed), story: "a new disk"}
	if point.asFile = seed%2 == 0; point.asFile {
		_ = point.image.MkdirAll("/store") // A new disk has no faults.
		point.story += ", for OpenFile"
	}
	return point
}

// session drives a store on a simulated disk from one goroutine, and keeps the
// promise current, so that the disk may crash or fail under it at any call.
type session struct {
	*workload.Generator
	t       *testing.T
	disk    *simdisk.Disk
	unmount func()
	options *bftree.Options
	tree    *bftree.Tree // nil while closed
	state   model.Contents
	reached *tally

	// mu makes an image and its promise one moment. The store's own goroutines
	// take it too, through the disk's observer. Only the session writes the fields.
	mu      sync.Mutex
	promise promise
	during  string
	story   string
	points  []crashPoint
}

// resume starts a session on a crashed disk, with the store closed. Call end after it.
func resume(t *testing.T, g *workload.Generator, from crashPoint) *session {
	return &session{
		Generator: g, t: t, disk: from.image, unmount: mount(from.image),
		promise: from.promise, story: from.story, reached: new(tally),
	}
}

func (s *session) end() {
	if s.tree != nil {
		_ = s.tree.Close() // only a test that has failed leaves it open
	}
	s.unmount()
	if open := s.disk.Counts().OpenHandles; open != 0 && !s.t.Failed() {
		s.must(fmt.Errorf("%d files or locks were left open", open))
	}
}

func (s *session) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("%s\nduring %s: %v", s.story, s.during, err)
	}
}

func (s *session) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

// crash returns what a crash now would leave. The session itself carries on.
func (s *session) crash(moment string, killed bool) crashPoint {
	s.mu.Lock()
	defer s.mu.Unlock()
	point := crashPoint{promise: s.promise, at: time.Now(), killed: killed, during: s.during}
	point.states = slices.Clip(point.states)
	kind, image := "power cut", s.disk.PowerCut
	if killed {
		kind, image = "kill", s.disk.Kill
	}
	point.image = image()
	point.story = fmt.Sprintf("%s\n%s during %s, %s", s.story, kind, s.during, moment)
	return point
}

// crashAtEveryCall collects a crash point before each call that changes the disk,
// of which every seventh is a kill. A crash before a read needs no point of its own:
// it leaves the same disk as one before the next change, under a weaker promise. In a long
// run of writes to one file, the points grow further and further apart.
func (s *session) crashAtEveryCall() { s.crashOrKillAtEveryCall(7) }

// crashOrKillAtEveryCall is crashAtEveryCall with one kill in every killEvery points.
func (s *session) crashOrKillAtEveryCall(killEvery int) {
	var last simdisk.Call
	var repeats int
	s.disk.Observe(func(call simdisk.Call) {
		if !call.Op.Mutates() {
			return
		}
		var wanted, killed bool
		s.update(func() {
			if repeats++; call != last {
				last, repeats = call, 1
			}
			// An index that does not fit can write thousands of pages between two syncs.
			wanted = repeats <= 16 || repeats&(repeats-1) == 0
			killed = len(s.points)%killEvery == killEvery-1
		})
		if wanted {
			point := s.crash(fmt.Sprintf("before change %d, %v", s.disk.Counts().Mutations, call), killed)
			s.update(func() { s.points = append(s.points, point) })
		}
	})
}

// auditReadOnly opens the store without the right to write, and checks that it
// does not.
func (s *session) auditReadOnly() error {
	before := s.disk.Counts().Mutations
	options := s.Options(s.disk.Root())
	options.ReadOnly = true
	err := auditStore(storeDir(s.disk.Root()), s.promise.asFile, options, s.promise.states...)
	if changes := s.disk.Counts().Mutations - before; changes != 0 {
		return fmt.Errorf("a read-only store changed the disk %d times", changes)
	}
	if errors.Is(err, fs.ErrNotExist) && !s.promise.created || isTornHeader(err) && s.promise.mayTearHeader {
		return nil
	}
	return err
}

// isTornHeader reports whether all that an audit found is a damaged copy of the header.
func isTornHeader(err error) bool {
	return err != nil && !strings.Contains(err.Error(), "\n") && strings.Contains(err.Error(), "a copy of the header is damaged")
}

// auditBackup wants a finished backup whole. An unfinished one is whole too, or is
// refused; then the open store must be able to finish it.
func (s *session) auditBackup() error {
	dir := filepath.Join(s.disk.Root(), s.promise.backupDir)
	names, _ := s.disk.List(dir)
	if len(names) == 0 && !s.promise.backupFinished {
		return nil
	}
	err := auditDir(dir, s.SmallestOptions(), s.promise.backupState)
	if errors.Is(err, bftree.ErrCorrupt) && !s.promise.backupFinished {
		if err = s.tree.Backup(s.t.Context(), dir); err == nil {
			err = auditDir(dir, s.ReadOnlyOptions(), s.state)
		}
	}
	if err != nil {
		return fmt.Errorf("the backup, with files %v: %w", names, err)
	}
	return nil
}
