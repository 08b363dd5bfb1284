package main

import (
	"context"
	"errors"
	"fmt"
	"go/scanner"
	"go/token"
	"io"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobftree/go-bftree/bftree"
)

// ensureIndex indexes source unless that has been done, and says which it was.
func ensureIndex(ctx context.Context, tree *bftree.Tree, source string, log io.Writer) (string, error) {
	indexed, err := tree.Get([]byte(completeKey))
	if err != nil && !errors.Is(err, bftree.ErrNotFound) {
		return "", err
	}
	if string(indexed) == source {
		return "reused", nil
	}
	if err := tree.DeleteRange(bftree.Range{}); err != nil { // what an interrupted run left
		return "", err
	}
	fmt.Fprintf(log, "Indexing %s, once.\n", source)
	start := time.Now()
	records, err := indexAll(ctx, tree, os.DirFS(source), log)
	if err != nil {
		return "", fmt.Errorf("indexing %s: %w", source, err)
	}
	// A crash leaves the tree as it was at some one moment, so an index that has
	// this last key has all the others.
	err = errors.Join(tree.Put([]byte(completeKey), []byte(source)), tree.Sync())
	return rate(records, time.Since(start)), err
}

// indexAll shares the files among goroutines, which all write to the one tree.
func indexAll(ctx context.Context, tree *bftree.Tree, source fs.FS, log io.Writer) (int64, error) {
	paths, err := goFiles(source)
	if err != nil {
		return 0, err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	var records atomic.Int64
	var workers sync.WaitGroup
	files := make(chan fileID)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for file := range files {
				count, err := indexFile(tree, source, paths[file], file)
				if err != nil {
					fail(fmt.Errorf("%s: %w", paths[file], err))
				}
				records.Add(count)
			}
		})
	}
	for i := 0; i < len(paths) && ctx.Err() == nil; i++ {
		files <- fileID(i)
		if percent := 100 * (i + 1) / len(paths); percent > 100*i/len(paths) {
			fmt.Fprintf(log, "\r%3d%% of %d files, %d records", percent, len(paths), records.Load())
		}
	}
	close(files)
	workers.Wait()
	fmt.Fprintln(log)
	return records.Load(), context.Cause(ctx)
}

func goFiles(source fs.FS) (paths []string, err error) {
	err = fs.WalkDir(source, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.HasSuffix(path, ".go") {
			paths = append(paths, path)
		}
		return err
	})
	return paths, err
}

// indexFile stores one record for each identifier on each line.
func indexFile(tree *bftree.Tree, source fs.FS, path string, id fileID) (records int64, err error) {
	text, err := fs.ReadFile(source, path)
	if err != nil {
		return 0, err
	}
	file := token.NewFileSet().AddFile(path, -1, len(text))
	var tokens scanner.Scanner
	tokens.Init(file, text, nil, 0) // errors are ignored: Go's test data is full of them

	var key []byte
	lastLine := map[string]int{}
	for pos, kind, name := tokens.Scan(); kind != token.EOF; pos, kind, name = tokens.Scan() {
		if kind != token.IDENT {
			continue
		}
		line := file.PositionFor(pos, false).Line
		if key = appendUseKey(key[:0], name, id, line); lastLine[name] == line || len(key) > bftree.MaxKeySize {
			continue
		}
		if err := tree.Put(key, nil); err != nil {
			return records, err
		}
		lastLine[name] = line
		records++
	}
	return records, tree.Put(fileKey(id), []byte(path))
}
