"""The HTML report: `figures` describes each plot for Plotly, and `page` fills the template."""
