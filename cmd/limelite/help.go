package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// group adds commands under a heading of the root's help.
func group(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// walk visits cmd and every command below it.
func walk(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, sub := range cmd.Commands() {
		walk(sub, visit)
	}
}

// addHelp adds help and completion to the root's last group, and makes every
// command explain a command line that it refuses.
func addHelp(root *cobra.Command) {
	last := root.Groups()[len(root.Groups())-1].ID
	addCompletion(root, last)
	root.SetHelpCommandGroupID(last)
	root.InitDefaultHelpCmd()
	root.SetFlagErrorFunc(explainFlag)
	walk(root, func(cmd *cobra.Command) {
		cmd.DisableFlagsInUseLine = strings.Contains(cmd.Use, " ")
		switch accept := cmd.Args; {
		case cmd.Name() == "help":
			cmd.Example, cmd.Args = "  limelite help cosigner add", knownTopic
		case cmd.HasSubCommands():
			// Without both, a mistyped subcommand would print help and succeed.
			cmd.Args = knownCommand
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		case accept != nil:
			cmd.Args = func(cmd *cobra.Command, args []string) error {
				if accept(cmd, args) != nil {
					return fmt.Errorf("got %s, and the usage is: %s", count(len(args), "argument"), cmd.UseLine())
				}
				return nil
			}
		}
		completeFlags(cmd)
	})
}

func knownTopic(help *cobra.Command, args []string) error {
	cmd, rest, err := help.Root().Find(args)
	if err != nil {
		return err
	}
	return knownCommand(cmd, rest)
}

// knownCommand refuses the words that are left after the name of cmd.
func knownCommand(cmd *cobra.Command, rest []string) error {
	if len(rest) == 0 {
		return nil
	}
	var names []string
	for _, sub := range cmd.Commands() {
		if !sub.Hidden {
			names = append(names, sub.Name())
		}
	}
	return fmt.Errorf("unknown command %q: %s", rest[0], suggest(cmd, "", rest[0], names))
}

func explainFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	if words := cmd.Flags().Args(); cmd.HasSubCommands() && len(words) > 0 {
		return knownCommand(cmd, words)
	}
	typed, dashes := unknown.GetSpecifiedName(), "--"
	if short := unknown.GetSpecifiedShortnames(); short != "" {
		typed, _, _ = strings.Cut(short, "=")
		dashes = "-"
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	return fmt.Errorf("unknown flag %s%s: %s", dashes, typed, suggest(cmd, "--", typed, names))
}

// suggest offers the names that are nearest to what was typed, or else the help.
func suggest(cmd *cobra.Command, prefix, typed string, names []string) string {
	// Cobra measures only the distance to a subcommand's name.
	menu := new(cobra.Command)
	for _, name := range names {
		menu.AddCommand(&cobra.Command{Use: name, Run: func(*cobra.Command, []string) {}})
	}
	for distance := range min(3, len(typed)) {
		menu.SuggestionsMinimumDistance = distance
		if near := menu.SuggestionsFor(typed); len(near) > 0 {
			return "did you mean " + prefix + strings.Join(near, " or "+prefix) + "?"
		}
	}
	return "see " + cmd.CommandPath() + " --help"
}
