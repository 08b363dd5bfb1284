package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gobftree/go-bftree/bench/internal/osstat"
	"github.com/gobftree/go-bftree/bench/internal/store"
	"github.com/gobftree/go-bftree/bftree"
)

// startEmpty starts a process on a new store, which goes when it stops.
func (s *session) startEmpty(sp spec) (*process, error) {
	dir, err := os.MkdirTemp(s.scratchDir, "store-")
	if err != nil {
		return nil, err
	}
	return spawn(sp, dir, func() error { return os.RemoveAll(dir) })
}

// startLoaded starts a process on a store that holds sp's records. The store is a
// copy if the process may change it, or if another has it open.
func (s *session) startLoaded(sp spec, writes bool) (*process, error) {
	if !sp.Engine.Persistent() {
		return s.startAndLoad(sp)
	}
	loaded, err := s.loadOnce(sp)
	if err != nil {
		return nil, err
	}
	// After other loads, mere reads can set off merges and compactions.
	if !writes && sp.Order == loadBulk && !s.inUse[loaded] {
		s.inUse[loaded] = true
		return spawn(sp, loaded, func() error {
			delete(s.inUse, loaded)
			return nil
		})
	}
	dir, err := os.MkdirTemp(s.scratchDir, "copy-")
	if err != nil {
		return nil, err
	}
	if err := errors.Join(os.CopyFS(dir, os.DirFS(loaded)), osstat.Flush(dir, false)); err != nil {
		return nil, err
	}
	return spawn(sp, dir, func() error { return os.RemoveAll(dir) })
}

func (s *session) startAndLoad(sp spec) (*process, error) {
	progress("loading %s records into %s (%s)", figure(float64(sp.Records)), sp.Engine, sp.Order)
	p, err := s.startEmpty(sp)
	if err != nil {
		return nil, err
	}
	if _, err := callLoad.call(p, none{}); err != nil {
		return nil, errors.Join(err, p.stop())
	}
	return p, nil
}

// loadOnce returns the directory of a loaded store, and makes it if there is none.
func (s *session) loadOnce(sp spec) (string, error) {
	sp.Config = store.Config{Engine: sp.Engine, Cache: sp.Cache, Durability: bftree.NoLog}
	if sp.Engine == store.LRU {
		sp.Engine = store.BfTree // the files are the same
	}
	name := fmt.Sprintf("%s-%d-%s-%d-%s", sp.Engine, sp.Records, sp.Keys, sp.ValueSize, sp.Order)
	if sp.Order != loadBulk {
		name += fmt.Sprint("-", sp.Cache) // which then shapes the files
	}
	dir := filepath.Join(s.loadedDir, name)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	p, err := s.startAndLoad(sp)
	if err != nil {
		return "", err
	}
	// Only a finished load gets the name.
	p.release = func() error { return os.Rename(p.dir, dir) }
	return dir, p.stop()
}
