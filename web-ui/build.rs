//! The templates are built into the binary, and cargo must see when one changes.

fn main() {
    println!("cargo::rerun-if-changed=templates");
}
