package store

import (
	"errors"
	"io"
	"path/filepath"

	"github.com/gobftree/go-bftree/internal/vfs"
)

// fastName is the one file that a store has in its FastDir, and only while open.
const fastName = "bftree.fast"

// openTier adds the fast tier, if there is to be one. It is only a cache, so the
// store goes without rather than fail.
func (s *Store) openTier() {
	if s.config.FastDir == "" || !s.durable() {
		return
	}
	logger := s.config.Logger.With("fastdir", s.config.FastDir)
	files, dir := vfs.Resolve(s.config.FastDir)
	fast := fastFile{fs: files, path: filepath.Join(dir, fastName)}
	if err := fast.open(s.config.Pages); err != nil {
		logger.Warn("fast tier: going without", "error", errors.Join(err, fast.close()))
		return
	}
	s.Tier = s.Engine.AddTier(fast.pages, s.config.FastSize, logger)
	s.closers = append(s.closers, closerFunc(func() error {
		if err := errors.Join(s.Tier.Close(), fast.close()); err != nil {
			logger.Warn("fast tier: not closed cleanly", "error", err)
		}
		return nil
	}))
}

// fastFile is the file of the fast tier.
type fastFile struct {
	fs    vfs.FS
	path  string
	pages vfs.PageFile
	lock  io.Closer
}

// open locks the file and empties it. Close must follow, also after an error.
func (f *fastFile) open(options vfs.PageOptions) error {
	if err := f.fs.MkdirAll(filepath.Dir(f.path)); err != nil {
		return err
	}
	pages, err := f.fs.OpenPages(f.path, vfs.Create, options)
	if err != nil {
		// The fast device may be of a kind that refuses direct I/O.
		if pages, err = f.fs.OpenPages(f.path, vfs.Create, vfs.PageOptions{}); err != nil {
			return err
		}
	}
	f.pages = pages
	lock, err := f.fs.Lock(f.path)
	if err != nil {
		return err
	}
	f.lock = lock
	return pages.Truncate(0)
}

// close removes the file if it was ours. That comes last for the sake of Windows.
func (f *fastFile) close() (err error) {
	for _, c := range []io.Closer{f.pages, f.lock} {
		if c != nil {
			err = errors.Join(err, c.Close())
		}
	}
	if f.lock != nil {
		err = errors.Join(err, f.fs.Remove(f.path))
	}
	return err
}
