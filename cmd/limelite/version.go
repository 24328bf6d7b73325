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
			v := struct {
				Version string `json:"version"`
				Go      string `json:"go"`
				System  string `json:"system"`
				Rules   int    `json:"rules"`
			}{version(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH, rules.Version}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), v)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "limelite %s (%s %s, derivation rules %d)\n", v.Version, v.Go, v.System, v.Rules)
			return nil
		},
	}
	jsonFlag(cmd, &asJSON)
	return cmd
}

// version returns what Go took from the commit or its tag, so that no build flag is needed.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
