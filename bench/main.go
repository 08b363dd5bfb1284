// Bench measures bftree beside other Go stores. README.md is the manual.
//
// This package holds the subcommands and the processes they drive. Below it,
// internal/drive runs workloads, internal/store adapts the engines, internal/gen
// makes keys and draws, and internal/osstat asks the operating system.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
)

// A command is a subcommand. Its run function gets the arguments after its name.
type command struct {
	name    string
	summary string
	run     func(args []string) error
}

// commands lists the subcommands. The first is the default.
var commands = []command{
	{"peers", "bftree beside the other stores; without flags, a quick table", runPeers},
	{"targets", "the speed targets at their stated sizes", runTargets},
	{"durability", "the cost of the log, of snapshots and checkpoints, and of Open", runDurability},
	{"scale", "memory, files and I/O at 4M and 40M records", runScale},
	{"sweeps", "the promotion rates and the copy-on-access share", runSweeps},
	{"features", "BulkLoad, DeleteRange, Compact, Backup and others at two sizes", runFeatures},
	{"caching", "filters, admission and RangeHot, with each mechanism on and off", runCaching},
	{"flash", "the flash buffer's policies, by page reads and writes", runFlash},
	{"tier", "the fast tier on simulated devices, on and off", runTier},
	{"charts", "draw saved results", runCharts},
}

func main() {
	serveIfChild()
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
		fmt.Printf("  %-11s %s\n", c.name, c.summary)
	}
}
