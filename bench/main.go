// Bench measures bftree beside other Go stores. README.md is the manual, and has a map
// of the packages.
//
// This package only dispatches. The commands are in internal/suite and below it, except
// for charts, which is in internal/report.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"

	"github.com/gobftree/go-bftree/bench/internal/harness"
	"github.com/gobftree/go-bftree/bench/internal/report"
	"github.com/gobftree/go-bftree/bench/internal/suite"
	"github.com/gobftree/go-bftree/bench/internal/suite/flash"
	"github.com/gobftree/go-bftree/bench/internal/suite/tier"
)

// A command is a subcommand. Its run function gets the arguments after its name.
type command struct {
	name    string
	summary string
	run     func(args []string) error
}

// commands lists the subcommands. The first is the default.
var commands = []command{
	{"peers", "bftree beside the other stores; without flags, a quick table", suite.Peers},
	{"targets", "bftree's rates as ratios to its peers', at the full sizes", suite.Targets},
	{"everyday", "durable writes and records of some hundred bytes, beside all peers", suite.Everyday},
	{"steady", "rate and tail latency over time, under steady overwrites of a large store", suite.Steady},
	{"durability", "the cost of the log, of snapshots and checkpoints, and of Open", suite.Durability},
	{"transactions", "transactions, and readers beside writers, on durable JSON records", suite.Transactions},
	{"format", "what the files cost: Open, Sync, memory, space, recovery and a large index", suite.Format},
	{"values", "compression, large values, encryption and expiry", suite.Values},
	{"compat", "compat/bbolt beside bbolt, and compat/datastore beside go-ds-pebble", suite.Compat},
	{"scale", "memory, files and I/O at 4M and 40M records", suite.Scale},
	{"sweeps", "the promotion rates and the copy-on-access share", suite.Sweeps},
	{"features", "BulkLoad, DeleteRange, Compact, Backup and others at two sizes", suite.Features},
	{"caching", "filters, admission and RangeHot, with each mechanism on and off", suite.Caching},
	{"flash", "the flash buffer's policies, by page reads and writes", flash.Run},
	{"tier", "the fast tier on simulated devices, on and off", tier.Run},
	{"charts", "draw saved results", report.Charts},
}

func main() {
	harness.ServeIfChild()
	err := dispatch(os.Args[1:])
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func dispatch(args []string) error {
	name := commands[0].name
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		name, args = args[0], args[1:]
	}
	if name == "help" {
		printCommands()
		return nil
	}
	for _, c := range commands {
		if c.name == name {
			return c.run(args)
		}
	}
	return fmt.Errorf("unknown command %q; \"help\" lists them", name)
}

func printCommands() {
	fmt.Println("usage: go -C bench run . [command] [flags]; -h after a command lists its flags")
	for _, c := range commands {
		fmt.Printf("  %-12s %s\n", c.name, c.summary)
	}
}
