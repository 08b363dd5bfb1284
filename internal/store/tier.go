package store

import (
	"errors"
	"path/filepath"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/seal"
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
	fast, err := s.openFastFile()
	if err != nil {
		logger.Warn("fast tier: going without", "error", err)
		return
	}
	tier := s.engine.AddTier(s.config.Key.Pages(fast.pages, fast.path, seal.TierPage, sched.Random.Uint64()), s.config.FastSize, logger)
	s.closers = append(s.closers, func() error {
		if err := errors.Join(tier.Close(), fast.close()); err != nil {
			logger.Warn("fast tier: not closed cleanly", "error", err)
		}
		return nil
	})
}

// fastFile is the file of the fast tier.
type fastFile struct {
	fs    vfs.FS
	path  string
	pages vfs.PageFile
}

// openFastFile returns the file locked and empty.
func (s *Store) openFastFile() (*fastFile, error) {
	files, dir, err := vfs.Resolve(s.config.FastDir)
	if err != nil {
		return nil, err
	}
	f := &fastFile{fs: vfs.Like(files, s.model()), path: filepath.Join(dir, fastName)}
	if err := f.fs.MkdirAll(dir); err != nil {
		return nil, err
	}
	// The fast device may be of a kind that refuses direct I/O.
	f.pages, err = vfs.OpenPagesOrBuffered(f.fs, f.path, vfs.Create, s.config.Pages)
	if err != nil {
		return nil, err
	}
	if err := f.pages.Lock(); err != nil {
		return nil, errors.Join(err, f.pages.Close()) // The file is another store's, and stays.
	}
	if err := f.pages.Truncate(0); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

// close removes the file last, for the sake of Windows.
func (f *fastFile) close() error { return errors.Join(f.pages.Close(), f.fs.Remove(f.path)) }
