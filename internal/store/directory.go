package store

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/store/format1"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/wal"
)

// A store's directory holds its file, and what lies beside that.
const (
	fileName       = "bftree.db"
	unfinishedName = "bftree.unfinished" // marks a backup that is not complete
)

// listing is the names in a directory, without those that any directory may have.
type listing struct{ ours, foreign []string }

func list(files vfs.FS, dir string) (l listing, err error) {
	names, err := files.List(dir)
	if err != nil {
		return l, fmt.Errorf("bftree: %w", err)
	}
	for _, name := range names {
		switch {
		case name == fileName, name == fileName+scratchSuffix, wal.Config{Prefix: fileName + logSuffix}.IsFile(name),
			name == unfinishedName, format1.IsFile(name):
			l.ours = append(l.ours, name)
		case name != "lost+found" && !strings.HasPrefix(name, "."):
			l.foreign = append(l.foreign, name)
		}
	}
	return l, nil
}

func (l listing) has(name string) bool { return slices.Contains(l.ours, name) }

// Open opens the store in dir, and recovers, migrates or creates it as needed.
func Open(dir string, config Config) (*Store, error) {
	if config.InMemory {
		return OpenFile("", config)
	}
	files, dir, err := vfs.Resolve(dir)
	if err == nil && !config.ReadOnly {
		err = files.MkdirAll(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("bftree: %w", err)
	}
	l, err := list(files, dir)
	if err == nil {
		err = l.admit(dir, config.ReadOnly)
	}
	if err != nil {
		return nil, err
	}
	if l.has(format1.HeaderName) && (!config.Shared || !l.has(fileName) || !format1.IsRetired(files, dir)) {
		return openBesideFormat1(files, dir, config)
	}
	path := filepath.Join(dir, fileName)
	return openFile(vfs.Like(files, path), path, config)
}

// prepareForBackup makes dir if need be, and refuses one that holds anything but an unfinished backup.
// It reports whether there is such a backup.
func prepareForBackup(files vfs.FS, dir string) (unfinished bool, err error) {
	if err := files.MkdirAll(dir); err != nil {
		return false, err
	}
	l, err := list(files, dir)
	if len(l.foreign) > 0 || len(l.ours) > 0 && !l.has(unfinishedName) {
		return false, fmt.Errorf("%s is not empty: %q: %w", dir, slices.Concat(l.foreign, l.ours)[0], fs.ErrExist)
	}
	return l.has(unfinishedName), err
}

// admit refuses a directory that neither is a store nor may become one.
func (l listing) admit(dir string, readOnly bool) error {
	switch {
	case l.has(unfinishedName):
		return fault.Corrupt(filepath.Join(dir, unfinishedName), 0, "this backup was never finished")
	case l.has(fileName), l.has(format1.HeaderName):
		return nil
	case slices.ContainsFunc(l.ours, format1.IsFile):
		return fault.Corrupt(filepath.Join(dir, format1.HeaderName), 0, "the file is missing")
	case slices.ContainsFunc(l.ours, func(name string) bool { return name != fileName+scratchSuffix }):
		return fault.Corrupt(filepath.Join(dir, fileName), 0, "the file is missing")
	case readOnly:
		return fmt.Errorf("bftree: no store in %s: %w", dir, fs.ErrNotExist)
	case len(l.foreign) > 0:
		return fmt.Errorf("bftree: %s is neither a store nor empty: %q: %w", dir, l.foreign[0], fs.ErrExist)
	default:
		return nil
	}
}
