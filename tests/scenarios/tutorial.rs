//! The tutorial's commands do what it says.

use std::path::Path;

use crate::support::tools::free_port;
use crate::support::{Folder, Run, isolated};

#[test]
fn the_tutorial_leads_from_an_empty_folder_to_a_shibboleth_sp_that_loads_the_feed() {
    let tutorial = include_str!("../../docs/tutorial.md");
    let blocks = tutorial.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    // A failing step must not leave the server running.
    let script = format!("trap 'jobs -p | xargs -r kill' EXIT\n{}", blocks.collect::<String>());
    let programs = Path::new(env!("CARGO_BIN_EXE_metaseal")).parent().unwrap();
    let folder = Folder::new();
    isolated("bash")
        .args(["-ec", &script.replace("8080", &free_port().to_string())])
        .env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()))
        .current_dir(folder.path())
        .run()
        .exits(0)
        .says("all.xml: verified: 4 entities")
        .says("entityID=\"https://northern.example.org/idp\"");
}
