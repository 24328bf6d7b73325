package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
)

// addCompletion adds cobra's completion command, with examples.
func addCompletion(root *cobra.Command, groupID string) {
	root.SetCompletionCommandGroupID(groupID)
	root.InitDefaultCompletionCmd("completion")
	examples := map[string]string{
		"completion": "  source <(limelite completion bash)",
		"bash":       "  limelite completion bash > ~/.local/share/bash-completion/completions/limelite",
		"zsh":        `  limelite completion zsh > "${fpath[1]}/_limelite"`,
		"fish":       "  limelite completion fish > ~/.config/fish/completions/limelite.fish",
		"powershell": "  limelite completion powershell | Out-String | Invoke-Expression",
	}
	for _, cmd := range root.Commands() {
		if cmd.Name() == "completion" {
			cmd.Short = "Print the completion script for bash, zsh, fish or PowerShell"
			walk(cmd, func(cmd *cobra.Command) { cmd.Example = examples[cmd.Name()] })
		}
	}
}

// choices returns the values of a flag that takes only a few.
func choices(cmd *cobra.Command, flag string) []string {
	return map[string][]string{
		"update --format":    registry.Preferred(),
		"update --channel":   {"all", "priority"},
		"export --format":    {"upki", "firefox"},
		"keygen --role":      {"ca", "witness", "auditor"},
		"keygen --algorithm": {"ed25519", "ml-dsa-44"},
		"audit --ct":         {"all"},
		"build --format":     registry.Preferred(),
		"build --reasons":    {"all", "specified", "priority"},
		"verify --reasons":   {"all", "specified", "priority"},
		"compare --reasons":  {"all", "specified", "priority"},
		"tune --reasons":     {"all", "specified", "priority"},
		"tune --hash":        params.HashNames(),
		"tune --compare":     append(params.HashNames(), "all", "none"),
		"inspect --reasons":  {"all", "specified", "priority"},
	}[cmd.Name()+" --"+flag]
}

// completeFlags tells the shell what each flag of cmd takes. It goes by the word
// that stands for the value in the help, so that the two cannot disagree.
func completeFlags(cmd *cobra.Command) {
	takesNone := cmd.ValidateArgs(nil) == nil && cmd.ValidateArgs([]string{""}) != nil
	if takesNone && cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		word, usage := pflag.UnquoteUsage(f)
		directive := cobra.ShellCompDirectiveNoFileComp
		switch word = strings.ToLower(word); {
		case word == "", word == "file", word == "path", strings.Contains(usage, "file or folder"):
			return
		case word == "folder", word == "dir":
			directive = cobra.ShellCompDirectiveFilterDirs
		}
		// The one error left is that the command has a function of its own.
		_ = cmd.RegisterFlagCompletionFunc(f.Name, cobra.FixedCompletions(choices(cmd, f.Name), directive))
	})
}
