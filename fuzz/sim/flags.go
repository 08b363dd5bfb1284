package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
)

// settings is what the command line asks for.
type settings struct {
	first, last report.Seed
	duration    time.Duration // zero for no limit
	skip        []report.Check
	race        bool
	keepGoing   bool
	listCalls   bool
	steps       int
	workers     int
}

func (s *settings) single() bool { return s.first == s.last }

func parseFlags(arguments []string, help io.Writer) (*settings, error) {
	s := new(settings)
	flags := flag.NewFlagSet("sim", flag.ContinueOnError)
	flags.SetOutput(io.Discard) // The caller prints the error.
	seeds := flags.String("seed", "", "the seed to run, or a range such as 1-500")
	skip := flags.String("skip", "known", fmt.Sprint("the checks to leave out, with commas between: 'known', 'none', or some of\n", report.Checks))
	flags.DurationVar(&s.duration, "for", 0, "search for this long, from -seed or else from a new one")
	flags.BoolVar(&s.race, "race", false, "run every seed under the race detector; -for does that for some")
	flags.BoolVar(&s.keepGoing, "keep-going", false, "go on after a failure, and show only the first of each check")
	flags.BoolVar(&s.listCalls, "v", false, "list every call of a single seed, or of one that fails")
	flags.IntVar(&s.steps, "steps", 40, "the number of steps to show before a failure")
	flags.IntVar(&s.workers, "workers", runtime.GOMAXPROCS(0), "the number of seeds to run at once")
	if err := flags.Parse(arguments); err != nil {
		flags.SetOutput(help)
		flags.PrintDefaults()
		return nil, err
	}
	switch {
	case flags.NArg() > 0:
		return nil, fmt.Errorf("%q is no flag; for one seed, use -seed", flags.Arg(0))
	case *seeds == "" && s.duration == 0:
		return nil, errors.New("give -seed 7 to run one seed, or -for 10m to search")
	case s.duration < 0 || s.steps < 1 || s.workers < 1:
		return nil, errors.New("-for, -steps and -workers must be above zero")
	}
	return s, errors.Join(s.parseSeeds(*seeds), s.parseSkip(*skip))
}

func (s *settings) parseSeeds(text string) error {
	if text == "" {
		s.first, s.last = report.Seed(time.Now().Unix())*1000, math.MaxUint64
		return nil
	}
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(from, 10, 64)
	last, lastErr := strconv.ParseUint(to, 10, 64)
	if firstErr != nil || lastErr != nil || first > last {
		return fmt.Errorf("-seed is %q, which is neither a number nor a range such as 1-500", text)
	}
	s.first, s.last = report.Seed(first), report.Seed(last)
	if !isRange && s.duration > 0 {
		s.last = math.MaxUint64
	}
	return nil
}

func (s *settings) parseSkip(text string) error {
	for name := range strings.SplitSeq(text, ",") {
		switch check := report.Check(name); {
		case name == "none" || name == "":
		case name == "known":
			s.skip = append(s.skip, report.Known...)
		case slices.Contains(report.Checks, check):
			s.skip = append(s.skip, check)
		default:
			return fmt.Errorf("-skip has %q, but the checks are %v", name, report.Checks)
		}
	}
	return nil
}
