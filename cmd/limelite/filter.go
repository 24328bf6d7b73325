package main

import "github.com/spf13/cobra"

func filterCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "filter",
		Short: "Build, verify, query and inspect filter files, with no log",
	}
}
