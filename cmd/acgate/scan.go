package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"acgate/cmd/internal/addresses"
	"acgate/cmd/internal/plaintext"
	"acgate/cmd/internal/starter"
	"acgate/southbound/link"
	"acgate/southbound/scan"
)

func newScanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan [PORT]",
		Short: "Find the units on a bus, and print a configuration for them",
		Long: `Scan finds the units on a bus and their dialects, or a Daikin board on a cable.
It sends only reads, and prints a configuration that 'acgate run' takes as it is.

If another master already polls the bus, --listen sends nothing. It finds the units
from that master's traffic, and prints a listen_only configuration.

Without --baud it tries 9600 first, which takes about 20 s, and then the other
usual rates. Without PORT it lists this machine's serial ports.`,
		Example: `  acgate scan                                  list the ports
  acgate scan /dev/ttyUSB0 > acgate.yaml
  acgate scan /dev/ttyUSB0 --listen            beside another master
  acgate scan COM3 --baud 9600 --addresses 1-16,32
  acgate scan tcp://192.0.2.10:4001 --thorough
  acgate scan listen://0.0.0.0:4001 --allow-from 198.51.100.0/24
  acgate scan /dev/ttyUSB0 --single            one unit alone, at any address`,
		Args: cobra.MaximumNArgs(1),
	}
	var config starter.Config
	line, loadCatalog, flags := addLineFlags(cmd), addStarterFlags(cmd, &config), cmd.Flags()
	flags.Lookup("baud").Usage, flags.Lookup("baud").DefValue = "the line's `rate` (default: 9600, then the other usual ones)", "0"
	options := scan.Options{Open: scanOpener(cmd, &config)}
	gap := addGapFlag(cmd)
	addressList := flags.String("addresses", "1-254", "the addresses to try, as a `list` such as 1-16,32")
	flags.DurationVar(&options.Timeout, "timeout", 500*time.Millisecond, "how long a unit may take to begin a reply")
	flags.BoolVar(&options.Thorough, "thorough", false, "wait out the timeout at every address, which takes about 12 minutes")
	flags.BoolVar(&options.Single, "single", false, "ask a lone unit for its address (50H); with several, all answer at once")
	flags.BoolVar(&config.ListenOnly, "listen", false, "send nothing, and find the units from another master's traffic")
	duration := flags.Duration("duration", 3*time.Minute, "with --listen, the longest time to listen")
	for _, name := range []string{"single", "addresses", "thorough"} {
		cmd.MarkFlagsMutuallyExclusive("listen", name)
	}
	cmd.MarkFlagsMutuallyExclusive("single", "addresses")
	cmd.MarkFlagsMutuallyExclusive("single", "thorough")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if len(args) == 0 {
			return listPorts(cmd)
		}
		if err := setPort(line, args[0]); err != nil {
			return err
		}
		if options.Timeout < 10*time.Millisecond || options.Timeout > 2*time.Second {
			return usagef("--timeout: %v is outside the range 10ms to 2s", options.Timeout)
		}
		if options.Gap, err = gap(); err != nil {
			return err
		}
		if options.Addresses, err = addresses.ParseList(*addressList); err != nil {
			return usagef("--addresses: %w", err)
		}
		if options.Catalog, err = loadCatalog(); err != nil {
			return err
		}
		options.Line, options.Bauds = *line, scan.UsualBauds()
		if flags.Changed("baud") || line.Properties().FixedLineSettings {
			options.Bauds = []int{line.Baud}
		}
		find, err := chooseScan(cmd, config.ListenOnly, *line, *duration)
		if err != nil {
			return err
		}
		return runScan(cmd, find, options, &config)
	}
	return cmd
}

func runScan(cmd *cobra.Command, find scanFunc, options scan.Options, config *starter.Config) error {
	bar, start := newProgressBar(cmd.ErrOrStderr()), time.Now()
	options.Progress, options.Log = bar.show, newLogger(cmd)
	result, err := find(cmd.Context(), options)
	bar.clear()
	if err != nil {
		return err
	}

	found := fmt.Sprintf("%d units", len(result.Units))
	switch {
	case result.Board != nil:
		found, config.Boards = "a Daikin board", []starter.Board{{Board: *result.Board}}
	case len(result.Units) == 1:
		found = "1 unit"
	}
	cmd.PrintErrf("Found %s at %d baud in %v.\n", found, result.Line.Baud, time.Since(start).Round(100*time.Millisecond))
	for _, u := range result.Units {
		cmd.PrintErrln(strings.TrimRight(fmt.Sprintf("  address %3d: %-13s %s", u.Address, cmp.Or(u.Profile, "unknown"), starter.DescribeUnit(u)), " "))
	}
	for _, d := range result.Doubts {
		cmd.PrintErrf("  address %3d: left out: %s\n", d.Address, d.Why)
	}
	if result.Gap != options.Gap {
		cmd.PrintErrf("A unit misses a request that comes too soon after a reply, so the bus needs gap: %v.\n", *result.Gap)
	}
	config.Gap = result.Gap
	config.Line, config.Timeout, config.Units, config.Doubts = result.Line, result.Timeout, result.Units, result.Doubts
	_, err = io.WriteString(cmd.OutOrStdout(), config.YAML())
	return err
}

func listPorts(cmd *cobra.Command) error {
	ports, err := link.List()
	if err != nil {
		return fmt.Errorf("cannot list the serial ports: %w", err)
	}
	table := newTable(cmd.OutOrStdout())
	for _, port := range ports {
		fmt.Fprintf(table, "%s\t%s\n", port.Path, plaintext.Printable(port.Description))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	if len(ports) == 0 {
		cmd.PrintErrln("This machine shows no serial port. Plug the adapter in, and check that its driver is installed.")
	}
	cmd.PrintErrln("Scan a port with 'acgate scan PORT', or a serial server with 'acgate scan tcp://HOST:PORT'.")
	return nil
}
