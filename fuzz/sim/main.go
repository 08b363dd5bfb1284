// Command sim runs the engine under a scheduler, a clock and a disk that all follow from a seed.
//
//	go -C fuzz/sim run . -seed 7
//	go -C fuzz/sim run . -for 10m
//
// README.md says what it checks, and how to read a failure.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	passed, err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	switch {
	case errors.Is(err, flag.ErrHelp):
	case err != nil:
		fmt.Fprintln(os.Stderr, "sim:", err)
		os.Exit(2)
	case !passed:
		os.Exit(1)
	}
}

// run is the command. It reports whether every seed has passed that it ran before ctx ended.
func run(ctx context.Context, arguments []string, out io.Writer) (passed bool, err error) {
	s, err := parseFlags(arguments, out)
	if err != nil {
		return false, err
	}
	dir, err := os.MkdirTemp("", "bftree-sim-")
	if err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	search := &search{settings: s, out: out}
	search.plain, err = build(ctx, dir, false)
	if err != nil {
		return false, err
	}
	if s.race || s.duration > 0 && s.workers > 1 && hasRaceDetector() {
		search.racing, err = build(ctx, dir, true)
		if err != nil {
			return false, err
		}
	}
	return search.run(ctx)
}
