// Codeindex finds identifiers in the source of the Go installation:
//
//	go run ./examples/codeindex ReadAt
//
// The first run indexes every identifier, with its file and line, through a cache
// far smaller than the index. Later runs reuse the index.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"go/build"
	"io"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gobftree/go-bftree/bftree"
)

const cacheSize = 4 << 20

func main() {
	caches, err := os.UserCacheDir()
	if err != nil {
		caches = os.TempDir()
	}
	home := flag.String("dir", filepath.Join(caches, "bftree-codeindex"), "where to keep an index for each Go version")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: codeindex [-dir DIR] PREFIX")
		flag.PrintDefaults()
	}
	if flag.Parse(); flag.NArg() != 1 || flag.Arg(0) == "" {
		flag.Usage()
		os.Exit(2)
	}
	source := filepath.Join(build.Default.GOROOT, "src")
	dir := filepath.Join(*home, url.QueryEscape(runtime.Version()))

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err = run(ctx, source, dir, flag.Arg(0), os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "codeindex:", err)
		os.Exit(1)
	}
}

// run prints the matches to out, and everything else to log.
func run(ctx context.Context, source, dir, prefix string, out, log io.Writer) (err error) {
	// An index can be built again, so it does without a write-ahead log.
	tree, err := bftree.Open(dir, &bftree.Options{CacheSize: cacheSize, Durability: bftree.NoLog})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tree.Close()) }()

	built, err := ensureIndex(ctx, tree, source, log)
	if err != nil {
		return err
	}

	start := time.Now()
	buffered := bufio.NewWriter(out)
	matches, err := search(tree, prefix, buffered)
	if err := errors.Join(err, buffered.Flush()); err != nil {
		return err
	}
	searched := rate(matches, time.Since(start))

	stats := tree.Stats()
	fmt.Fprintf(log, "\nindex   %s\n", built)
	fmt.Fprintf(log, "query   %s\n", searched)
	fmt.Fprintf(log, "store   %d MiB in %s\n", stats.DiskBytes>>20, dir)
	fmt.Fprintf(log, "cache   %d MiB, hit ratio %.0f%% of %d lookups\n", stats.CacheSize>>20,
		100*float64(stats.Hits)/float64(stats.Hits+stats.Misses), stats.Hits+stats.Misses)
	fmt.Fprintf(log, "I/O     %s\n", stats.IO)
	return nil
}

func rate(records int64, took time.Duration) string {
	took = max(took, time.Microsecond) // some clocks are coarse
	return fmt.Sprintf("%d records in %.4f s, %.0f records a second", records, took.Seconds(), float64(records)/took.Seconds())
}
