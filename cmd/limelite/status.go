package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/text"
)

func statusCommand() *cobra.Command {
	var db database
	var at clock
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status --db DB",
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
					Stale bool `json:"stale"`
				}{info, now.After(info.Expires)})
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
	line := func(label, value string) { fmt.Fprintf(w, "%-11s%s\n", label, cmp.Or(value, "none")) }
	freshness := "fresh until " + info.Expires.Format(time.RFC3339)
	if now.After(info.Expires) {
		freshness = "stale: run limelite update"
	}
	var signed, missing []string
	for _, s := range info.Signers {
		if name := fmt.Sprintf("%s (%s)", s.Name, s.Role); s.Signed {
			signed = append(signed, name)
		} else {
			missing = append(missing, name)
		}
	}
	line("log", info.Origin)
	line("source", text.Printable(info.Source))
	line("release", fmt.Sprintf("%d, as of %s", info.Release, info.Time.Format(time.RFC3339)))
	line("age", fmt.Sprintf("%s, %s", now.Sub(info.Time).Round(time.Second), freshness))
	line("filter", fmt.Sprintf("%s of channel %s, with %s; %s", info.Format, info.Channel, count(info.Deltas, "delta"), count(info.Issuers, "issuer")))
	line("witnesses", text.Printable(strings.Join(info.Witnesses, ", ")))
	line("signed by", strings.Join(signed, ", "))
	if missing != nil {
		line("not by", strings.Join(missing, ", "))
	}
	line("gaps", fmt.Sprint(len(info.Gaps)))
	for _, g := range info.Gaps {
		fmt.Fprintf(w, "  %s (%.16s): %s: %s\n", g.Name, g.Issuer, g.Code, g.Detail)
	}
}
