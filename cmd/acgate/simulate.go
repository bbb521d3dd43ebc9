package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"acgate/cmd/internal/simulation"
	"acgate/cmd/internal/starter"
)

func newSimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate [PROFILE:ADDRESS... | daikin-native | modem:NUMBER...]",
		Short: "Serve simulated units on a pseudo-terminal or a TCP port",
		Long: `Simulate serves units that behave, paced like a real wire, until it is interrupted.
It prints a configuration for them. With no arguments there is one unit of each
profile. daikin-native is a Daikin board on a cable, and modem:NUMBER one behind
a modem.

A fault is NAME[,KEY=VALUE...].

Faults of the bus:
  echo noise_before noise_after flipped_bit lost_first_byte pieces late
  wrong_address twin other_master babble silent refuse reboot ignored_write
  slow_write lost_ack replaced
Faults of a firmware:
  extra_byte leading_byte short_reply empty_reply busy fill_value older_version
  strict_version
Faults of a site's set-up:
  deaf address_zero other_equipment damaged_requests wrong_baud length_in_bytes
  whole_frames other_client
Faults of a Daikin board or a modem:
  no_notices long_notices stuck_cause unlisted_code deaf_modem
Faults of the port:
  unplug blocked_writes, and with --listen or --dial, half_open old_bytes
Keys:
  after=10s for=5s every=1m    when it is on; by default, always
  address=3 command=44H        only this unit, or this command
  rate=0.05 times=1            the share of requests that it strikes, and how many
  delay=700ms                  of late, pieces, slow_write, reboot, twin,
                               other_master, deaf, other_client
  profile=hf3                  what the unit is replaced by`,
		Example: `  acgate simulate > sim.yaml &
  acgate simulate hf3:1 precision:2-5 --link /tmp/bus
  acgate simulate hf3:1-2 --master 2s
  acgate simulate haiwu-hfim4:1 --listen 127.0.0.1:4001
  acgate simulate hf3:1 --dial 127.0.0.1:4001 --dial-in-id SITE-12 --heartbeat PING
  acgate simulate --fault flipped_bit,rate=0.05 --fault silent,address=2,after=30s,for=1m`,
	}
	var options simulation.Options
	loadCatalog, flags := addStarterFlags(cmd, &options.Starter), cmd.Flags()
	line := &options.Starter.Line
	line.SetDefaults()
	flags.IntVar(&line.Baud, "baud", line.Baud, "the `rate` that paces the wire")
	flags.StringVar(&options.Link, "link", "", "make this `path` a link to the pseudo-terminal")
	flags.Var(newWordFlag(&options.Listen), "listen", "serve on this TCP `address`, as a serial server does")
	flags.Var(newWordFlag(&options.Dial), "dial", "connect to a gateway at this TCP `address`, as a DTU does")
	addMarkerFlags(flags, line)
	flags.BoolVar(&options.Prefix, "prefix", false, "with --dial, send the registration packet before every packet too")
	flags.StringArrayVar(&options.Faults, "fault", nil, "add a `fault`; give it once for each")
	flags.Uint64Var(&options.Seed, "seed", 1, "decides when faults with a rate strike")
	flags.DurationVar(&options.Master, "master", 0, "add another master that polls every unit at this `interval`, for listen_only")
	flags.BoolVar(&options.Freeze, "freeze", false, "keep every value as it is, but for writes")
	cmd.MarkFlagsMutuallyExclusive("link", "listen", "dial")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		port := "simulated"
		switch {
		case options.Dial != "":
			port = "listen://" + string(options.Dial)
		case line.DialIn != nil:
			return usagef("--dial-in-id and --heartbeat need --dial")
		}
		if options.Prefix && line.DialIn.IDBytes() == "" {
			return usagef("--prefix needs --dial and --dial-in-id")
		}
		if err := setPort(line, port); err != nil {
			return err
		}
		if options.Catalog, err = loadCatalog(); err != nil {
			return err
		}
		options.Equipment, options.Log = args, newLogger(cmd)
		err = simulation.Run(cmd.Context(), options, func(config starter.Config) {
			cmd.PrintErrf("Serving on %s at %d baud, until interrupted.\n", config.Line.Port, config.Line.Baud)
			if _, err := io.WriteString(cmd.OutOrStdout(), config.YAML()); err != nil {
				cmd.PrintErrln("The configuration could not be printed:", err)
			}
		})
		if errors.As(err, new(simulation.OptionError)) {
			return usageError{err}
		}
		return err
	}
	return cmd
}
