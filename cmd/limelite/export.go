package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/tools/export"
)

func exportCommand() *cobra.Command {
	var (
		db         database
		at         clock
		formatName string
		keep       []string
		asJSON     bool
	)
	cmd := &cobra.Command{
		Use:   "export [--db DB] --format upki|firefox DIR",
		Short: "Write the verified filters for upki or Firefox",
		Long: `Write the database's verified filters into a folder, for upki or Firefox. For upki
the folder is both a cache and a mirror. Firefox loads it through the script
limelite.cfg, which is written there too. Export again after each update.

These readers cover certificates only by CT, and know nothing of gaps. An issuer
for which they could answer wrongly is left out, and named on standard error.
They do not refuse its certificates, revoked or not.`,
		Example: "  limelite export --format upki ~/.cache/upki/revocation",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			format, err := export.ParseFormat(formatName)
			if err != nil {
				return err
			}
			if args[0] == "" {
				return errors.New("the name of the folder is empty")
			}
			state, err := db.load(firstUpdate)
			if err != nil {
				return err
			}
			var causes []export.Cause
			for _, c := range keep {
				causes = append(causes, export.Cause(c))
			}
			e, err := export.New(state, at.now(), causes...)
			if err != nil {
				return err
			}
			names, err := e.Write(cmd.Context(), args[0], format)
			if err != nil {
				return err
			}
			warnOfExport(cmd.ErrOrStderr(), e)
			if asJSON {
				return printJSON(cmd.OutOrStdout(), struct {
					*export.Export
					Files []string `json:"files"`
				}{e, names})
			}
			fmt.Fprintf(cmd.OutOrStdout(), "exported release %d of %s for %s: %d of %s, %s, a filter and %s; export again before %s\n",
				e.Release, e.Origin, format, e.Issuers, count(e.Issuers+len(e.LeftOut), "issuer"), count(e.Logs, "CT log"),
				count(len(names)-1, "delta"), e.Expires.Format(time.RFC3339))
			return nil
		},
	}
	db.register(cmd)
	at.register(cmd)
	jsonFlag(cmd, &asJSON)
	cmd.Flags().StringVar(&formatName, "format", "", "the `reader` to write for: upki or firefox")
	cmd.Flags().StringSliceVar(&keep, "keep", nil, "export issuers in spite of this `cause`: gap, shared-key or in-sets")
	require(cmd, "format")
	return cmd
}

func warnOfExport(w io.Writer, e *export.Export) {
	for _, p := range e.LeftOut {
		fmt.Fprintf(w, "left out: %s (%.16s): %s: %s; %s\n", text.Printable(p.Name), p.Issuer, p.Cause, p.Cause.Harm(), p.Cause.Remedy())
	}
	for _, p := range e.Kept {
		fmt.Fprintf(w, "kept: %s (%.16s): %s: %s\n", text.Printable(p.Name), p.Issuer, p.Cause, p.Cause.Harm())
	}
	if e.Channel != formats.ChannelAll {
		fmt.Fprintf(w, "warning: revocations outside the %s channel read good; for them run limelite update --channel all\n", e.Channel)
	}
	if e.Issuers == 0 || e.Logs == 0 {
		fmt.Fprintln(w, "warning: the files cover no certificate, so their readers will refuse none")
	}
}
