package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/rules"
)

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Show this program's version",
		Long: `Show this program's version, the Go that built it, and the newest derivation
rules that it knows. It refuses a release that follows newer ones.`,
		Example: "  limelite version",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if asJSON {
				return printJSON(cmd.OutOrStdout(), thisBuild())
			}
			fmt.Fprintln(cmd.OutOrStdout(), thisBuild())
			return nil
		},
	}
	jsonFlag(cmd, &asJSON)
	return cmd
}

type build struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	System  string `json:"system"`
	Rules   uint64 `json:"rules"`
}

// thisBuild has the version that Go took from the commit or its tag, so that no build flag is needed.
func thisBuild() build {
	b := build{"(devel)", runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH, rules.Newest().Version}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		b.Version = info.Main.Version
	}
	return b
}

func (b build) String() string {
	return fmt.Sprintf("limelite %s (%s %s, derivation rules %d)", b.Version, b.Go, b.System, b.Rules)
}
