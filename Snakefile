# Runs the survey in this folder. The rules are in workflow/.


include: "workflow/Snakefile"


rule survey:
    default_target: True
    input:
        rules.all.input,
