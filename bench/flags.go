package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/gobftree/go-bftree/bftree"
)

// parseList parses a comma-separated list.
func parseList[T any](list *[]T, parse func(string) (T, error)) func(string) error {
	return func(text string) error {
		*list = nil
		for item := range strings.SplitSeq(text, ",") {
			value, err := parse(item)
			if err != nil {
				return err
			}
			*list = append(*list, value)
		}
		return nil
	}
}

func parseOne[T any](value *T, parse func(string) (T, error)) func(string) error {
	return func(text string) (err error) {
		*value, err = parse(text)
		return err
	}
}

// oneOf parses one of choices.
func oneOf[T ~string](choices ...T) func(string) (T, error) {
	return func(text string) (T, error) {
		if !slices.Contains(choices, T(text)) {
			return "", fmt.Errorf("%q is not one of %v", text, choices)
		}
		return T(text), nil
	}
}

// byName parses a key of choices.
func byName[T any](choices map[string]T) func(string) (T, error) {
	return func(text string) (T, error) {
		_, err := oneOf(slices.Sorted(maps.Keys(choices))...)(text)
		return choices[text], err
	}
}

var countUnits = map[string]float64{"": 1, "k": 1e3, "M": 1e6, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}

// between parses a number from low to high, such as 64, 1.5M or 32MiB.
func between[T int | int64 | uint64](low, high T) func(string) (T, error) {
	return func(text string) (T, error) {
		digits := strings.TrimRight(text, "kKMGiB")
		number, err := strconv.ParseFloat(digits, 64)
		number *= countUnits[text[len(digits):]]
		if inRange := number >= float64(low) && number <= float64(high); err != nil || !inRange {
			return 0, fmt.Errorf("%q is not a number from %d to %d (it may end in k, M, KiB, MiB or GiB)", text, low, high)
		}
		return T(number), nil
	}
}

const maxBytes int64 = 1 << 40

// treeFlags defines the flags that change bftree's options.
func (s *session) treeFlags() {
	f, tuning, off := s.flags, &s.tree.Tuning, &s.tree.Off
	f.Float64Var(&tuning.PromotionRate, "promotion", 0, "Tuning.PromotionRate")
	f.Float64Var(&tuning.ScanPromotionRate, "scan-promotion", 0, "Tuning.ScanPromotionRate")
	f.Float64Var(&tuning.CopyOnAccessShare, "copy-on-access", 0, "Tuning.CopyOnAccessShare")
	f.Func("checkpoint-log", "Tuning.CheckpointLogSize, in `bytes`", parseOne(&tuning.CheckpointLogSize, between(1, maxBytes)))
	f.Func("checkpoint-frozen", "Tuning.CheckpointFrozenSize, in `bytes`", parseOne(&tuning.CheckpointFrozenSize, between(1, maxBytes)))
	f.Func("io", "Options.IO, a `mode`: auto, uring, poll or syscall", parseOne(&s.tree.IO, byName(map[string]bftree.IOMode{
		"auto": bftree.IOAuto, "uring": bftree.IOUring, "poll": bftree.IOUringPoll, "syscall": bftree.IOSyscall,
	})))
	f.Func("off", "`list` of mechanisms to turn off: filters, probation, retention, readahead", func(text string) error {
		var switches []*bool
		err := parseList(&switches, byName(map[string]*bool{
			"filters": &off.Filters, "probation": &off.Probation, "retention": &off.Retention, "readahead": &off.ReadAhead,
		}))(text)
		for _, isOff := range switches {
			*isOff = true
		}
		return err
	})
}
