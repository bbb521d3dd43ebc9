package daikin

import (
	"fmt"
	"slices"

	"acgate/mapping"
	"acgate/mapping/fault"
)

// causes are why a board wants to report: the data of 410 and of AT3!.
type causes flags

const causePrefix = "cause_"

var causeFlags = []flagPoint{
	{'B', "cause_other_board"}, {'C', "cause_state_change"}, {'D', "cause_connection_fault"}, {'E', "cause_link_fault"},
	{'F', "cause_filter"}, {'G', "cause_malfunction"}, {'H', "cause_daily"},
}

var lineFaultFlags = []flagPoint{
	{'L', "alarm_line_0_link"}, {'K', "alarm_line_1_link"}, {'J', "alarm_line_2_link"},
	{'P', "alarm_line_0_connection"}, {'O', "alarm_line_1_connection"}, {'N', "alarm_line_2_connection"},
}

func parseCauses(data string) (causes, error) {
	r := newFieldReader(data, causesLength)
	c := causes(r.flags(causesLength))
	return c, r.err
}

func (c causes) readings() []mapping.Reading {
	return flags(c).readings(slices.Concat(causeFlags, lineFaultFlags))
}

// words returns the causes as a call event lists them.
func (c causes) words() []mapping.Word {
	words := []mapping.Word{}
	for _, p := range causeFlags {
		if flags(c).has(p.letter) {
			words = append(words, mapping.Word(p.name[len(causePrefix):]))
		}
	}
	return words
}

// ofLine returns the causes that change when the board loses a line's unit.
func (c causes) ofLine(line uint8) flags {
	return flags(c) & (bit('D') | bit('E') | bit('L'-line) | bit('P'-line))
}

// lineFault returns the fault that the board reports for a line, or nil.
func (c causes) lineFault(line uint8) error {
	var f *fault.Fault
	switch {
	case flags(c).has('L' - line):
		f = fault.BoardLineLinkFault.New(fault.Int("line", line))
	case flags(c).has('P' - line):
		f = fault.BoardLineConnectionFault.New(fault.Int("line", line))
	default:
		return nil
	}
	return fmt.Errorf("%w; %s", f, f.Advice().EN)
}
