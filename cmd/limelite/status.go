package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

func statusCommand() *cobra.Command {
	var db database
	var at clock
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status [--db DB]",
		Short: "Show the database's release: its age, signers and gaps",
		Long: `Show the database's release: its age, signers and gaps. A release that is older
than the policy allows is marked stale, and gives no good answers.`,
		Example: "  limelite status",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			opened, err := db.open()
			if err != nil {
				return err
			}
			info, now := opened.Info(), at.now()
			if asJSON {
				return printJSON(cmd.OutOrStdout(), struct {
					client.Info
					Age   int64 `json:"age_seconds"`
					Stale bool  `json:"stale"`
				}{info, int64(now.Sub(info.AsOf).Seconds()), now.After(info.Expires)})
			}
			printStatus(cmd.OutOrStdout(), info, now)
			return nil
		},
	}
	db.register(cmd)
	at.register(cmd)
	jsonFlag(cmd, &asJSON)
	return cmd
}

func printStatus(w io.Writer, info client.Info, now time.Time) {
	var signed, missing []client.Cosigner
	for _, s := range info.Cosigners {
		if s.Signed {
			signed = append(signed, s)
		} else {
			missing = append(missing, s)
		}
	}
	if now.After(info.Expires) {
		fmt.Fprintf(w, "%s since %s: no answer is good until limelite update succeeds\n", red.paint(w, "stale"), dated(info.Expires, now))
	} else {
		fmt.Fprintf(w, "%s until %s\n", green.paint(w, "fresh"), dated(info.Expires, now))
	}
	printField(w, "  log", info.Origin)
	printField(w, "  source", info.Source)
	printField(w, "  release", fmt.Sprintf("%d, as of %s", info.Release, dated(info.AsOf, now)))
	printField(w, "  filter", fmt.Sprintf("%s of channel %s, with %s; %s", info.Format, info.Channel, count(info.Deltas, "delta"), count(info.Issuers, "issuer")))
	printField(w, "  witnesses", cmp.Or(strings.Join(info.Witnesses, ", "), "none"))
	if signed == nil && len(info.Witnesses) == 0 {
		printField(w, "  signed by", "the log's key alone")
	} else {
		printField(w, "  signed by", cmp.Or(listSigners(signed), "no cosigner"))
	}
	if missing != nil {
		printField(w, "  not by", listSigners(missing))
	}
	printCoverage(w, info)
	if len(info.Gaps) == 0 {
		printField(w, "  gaps", "none")
		return
	}
	printField(w, "  gaps", fmt.Sprintf("%d, where a certificate that is not revoked may read unknown", len(info.Gaps)))
	for i, g := range info.Gaps {
		if i == 0 || g.Issuer != info.Gaps[i-1].Issuer {
			fmt.Fprintf(w, "    %s (%.16s)\n", g.Name, g.Issuer)
		}
		fmt.Fprintf(w, "      %s: %s\n", yellow.paint(w, string(g.Code)), g.Detail)
	}
}

// printCoverage says which valid certificates will read unknown, other than in a gap.
func printCoverage(w io.Writer, info client.Info) {
	const shown = 10
	var kinds, notes []string
	for _, c := range info.Coverage {
		kinds = append(kinds, c.Kind)
		if c.Unknown == "" && c.Kind == view.ByList {
			c.Unknown = "a valid certificate that the publisher was not given will read unknown: " + view.ListRemedy(info.Rules)
		}
		if c.Unknown != "" {
			notes = append(notes, fmt.Sprintf("%s (%.16s): %s", c.Name, c.Issuer, c.Unknown))
		}
	}
	printField(w, "  coverage", fmt.Sprintf("%s, under rules %d", countKinds(kinds), info.Rules))
	for _, note := range notes[:min(shown, len(notes))] {
		fmt.Fprintln(w, "   ", note)
	}
	if len(notes) > shown {
		fmt.Fprintf(w, "    and %d more, which --json lists\n", len(notes)-shown)
	}
}

// countKinds says how many issuers have each kind of coverage.
func countKinds(kinds []string) string {
	var parts []string
	for _, k := range [][2]string{{view.ByCRL, "CRL"}, {view.ByCT, "CT"}, {view.ByDeclaration, "declaration"}, {view.ByList, "list"}} {
		if n := len(slices.DeleteFunc(slices.Clone(kinds), func(kind string) bool { return kind != k[0] })); n > 0 {
			parts = append(parts, fmt.Sprintf("%s by %s", count(n, "issuer"), k[1]))
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "no issuer")
}

func listSigners(signers []client.Cosigner) string {
	names := make([]string, len(signers))
	for i, s := range signers {
		names[i] = fmt.Sprintf("%s (%s)", s.Name, s.Role)
	}
	return strings.Join(names, ", ")
}
