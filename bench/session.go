package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/store"
)

// A pace is how long to measure.
type pace struct {
	rounds   int
	duration time.Duration // of a cached round; cold ones are longer
	warm     time.Duration // the longest warm-up
}

// A session is one run of a subcommand: the flags that all have, the directories
// of its stores, and what it has found.
type session struct {
	flags *flag.FlagSet
	pace
	tree       store.Config // the options that flags set
	shrink     uint64
	seed       uint64
	warmDirect bool
	profiles   profilePaths
	jsonPath   string
	rows       *regexp.Regexp

	loadedDir  string          // loaded stores, which no workload changes
	scratchDir string          // removed at the end
	inUse      map[string]bool // loaded stores that a process has open
	report     report
}

func newSession(name string, defaults pace) *session {
	s := &session{flags: flag.NewFlagSet(name, flag.ContinueOnError), pace: defaults, shrink: 1, inUse: map[string]bool{}}
	f := s.flags
	f.Func("rounds", fmt.Sprintf("`number` of rounds for each engine (default %d)", s.rounds), parseOne(&s.rounds, between(1, 1000)))
	f.DurationVar(&s.duration, "duration", s.duration, "length of a round; twice that in the cold setting, and four times with writes")
	f.DurationVar(&s.warm, "warm", s.warm, "longest warm-up in the cold setting, if it does not level off sooner")
	f.BoolVar(&s.warmDirect, "warm-direct", false, "warm up with direct I/O too, which needs a far longer -warm")
	f.Func("shrink", "divide the records, and cold caches, by this `number`", parseOne(&s.shrink, between[uint64](1, million)))
	f.Uint64Var(&s.seed, "seed", 1, "seed of the draws")
	f.StringVar(&s.loadedDir, "dir", "", "work in this `directory`, and keep loaded stores there for later runs")
	f.StringVar(&s.jsonPath, "json", "", "save the results to this `file`")
	f.StringVar(&s.profiles.CPU, "cpuprofile", "", "write a CPU profile of each engine's rounds to this `directory`")
	f.StringVar(&s.profiles.Mutex, "mutexprofile", "", "write a mutex profile of each engine's rounds to this `directory`")
	s.treeFlags()
	return s
}

// run parses args and calls body. It prints and saves what body found, even if
// body then failed.
func (s *session) run(args []string, body func() error) (err error) {
	if err := s.flags.Parse(args); err != nil {
		return err
	}
	if s.flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q; the command comes before the flags", s.flags.Arg(0))
	}
	if s.duration <= 0 {
		return errors.New("-duration must be positive")
	}
	s.report = newReport(append([]string{s.flags.Name()}, args...))
	if err := s.makeDirs(); err != nil {
		return err
	}
	defer s.removeScratchOnSignal()()
	err = body()
	s.report.print()
	return errors.Join(err, saveJSON(s.jsonPath, s.report), os.RemoveAll(s.scratchDir))
}

func (s *session) makeDirs() (err error) {
	for _, dir := range []string{s.loadedDir, s.profiles.CPU, s.profiles.Mutex, filepath.Dir(s.jsonPath)} {
		if dir != "" {
			err = errors.Join(err, os.MkdirAll(dir, 0o755))
		}
	}
	if err == nil && s.loadedDir != "" {
		s.loadedDir, err = filepath.Abs(s.loadedDir)
	}
	if err != nil {
		return err
	}
	if s.scratchDir, err = os.MkdirTemp(s.loadedDir, "bftree-bench-"); s.loadedDir == "" {
		s.loadedDir = s.scratchDir
	}
	return err
}

// removeScratchOnSignal keeps an interrupted run from leaving gigabytes behind.
func (s *session) removeScratchOnSignal() (cancel func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		if _, ok := <-signals; ok {
			_ = os.RemoveAll(s.scratchDir) // nobody is left to tell
			os.Exit(1)
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
	}
}

// A row is a part of a subcommand that -rows can select.
type row struct {
	name string
	run  func() error
}

// runRows is run for a subcommand that consists of rows.
func (s *session) runRows(args []string, rows []row) error {
	var names []string
	for _, r := range rows {
		names = append(names, r.name)
	}
	s.rows = regexp.MustCompile("")
	s.flags.Func("rows", "run only the rows that match this `regexp`: "+strings.Join(names, ", "), parseOne(&s.rows, regexp.Compile))
	return s.run(args, func() error {
		if !slices.ContainsFunc(names, s.rows.MatchString) {
			return fmt.Errorf("-rows %q matches none of %v", s.rows, names)
		}
		for _, r := range rows {
			if !s.rows.MatchString(r.name) {
				continue
			}
			if err := r.run(); err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
		}
		return nil
	})
}
